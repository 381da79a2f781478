import { runProgram } from '../../cli/run.ts';
import { SSSH } from '../commands/program.ts';
import { LISTS } from './lists.ts';

const copies = () => import('../commands/copy.ts');

void runProgram(SSSH, {
  ...LISTS,
  connect: () => import('../commands/connect.ts'),
  exec: () => import('../commands/exec.ts'),
  put: async () => ({ run: (await copies()).put }),
  get: async () => ({ run: (await copies()).get }),
  'ssh-config': () => import('../commands/ssh-config.ts'),
  forget: () => import('../commands/forget.ts'),
});
