import { basename } from 'node:path';

export interface Runtime {
  name: 'jvm' | 'node' | 'native' | 'python';
  /** Of a native process whose real code runs in an interpreter or a virtual machine that we cannot read. */
  interpreter?: string;
  /** Why not, if others of its kind can be. */
  obstacle?: string;
}

const INTERPRETERS: [name: string, file: RegExp][] = [
  ['Python', /^(lib)?(python|pypy)[\d.]*(-c)?[dmt]?(\.so.*)?$/],
  ['Ruby', /^(lib)?ruby[-\d.]*(\.so.*)?$/],
  ['PHP', /^(lib)?php(-fpm|-cgi)?[\d.]*(\.so.*)?$/],
  ['Perl', /^(lib)?perl[\d.]*(\.so.*)?$/],
  ['Erlang', /^beam(\.smp)?$/],
  ['.NET', /^libcoreclr\.so$/],
  ['OpenJ9', /^libj9vm\d*\.so$/],
  ['JavaScript', /^(deno|bun)$/],
  ['Lua', /^lua(jit)?[-\d.]*$/],
];

/** From the program's path and those of the code that it has loaded. A pure function. */
export function runtimeOf(executable: string, loaded: string[]): Runtime {
  const files = [executable, ...loaded].map((path) => basename(path));
  const has = (file: RegExp) => files.some((name) => file.test(name));
  const [interpreter] = INTERPRETERS.find(([, file]) => has(file)) ?? [];
  // OpenJ9 has a libjvm too, but attaches in another way.
  if (has(/^libjvm\.so$/) && interpreter !== 'OpenJ9') return { name: 'jvm' };
  if (/^node(js|-?\d+)?$/.test(basename(executable))) return { name: 'node' };
  return { name: 'native', interpreter };
}
