// node scripts/build-bpf.mjs [FOLDER]: compiles the eBPF programs. The objects are committed, so only a change to
// agent/bpf needs this. It takes clang 14, as the test that compares the objects with their source does.
import { execFileSync } from 'node:child_process';
import { basename, join, resolve } from 'node:path';
import { BPF_OBJECTS, ROOT } from './project.mjs';

const folder = resolve(process.argv[2] ?? join(ROOT, 'agent'));
// Without -O2, a program's variables overflow its stack.
const FLAGS = ['-O2', '-target', 'bpf', '-Wall', '-Werror', '-fno-ident', '-c'];

for (const object of BPF_OBJECTS) {
  execFileSync('clang-14', [...FLAGS, `${basename(object, '.bpf.o')}.c`, '-o', join(folder, basename(object))], {
    cwd: join(ROOT, 'agent/bpf'),
    stdio: 'inherit',
  });
}
