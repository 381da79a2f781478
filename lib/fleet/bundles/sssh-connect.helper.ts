import { runProgram } from '../../cli/run.ts';
import { SSSH } from '../commands/program.ts';
import { LISTS } from './lists.ts';

void runProgram(SSSH, { ...LISTS, connect: () => import('../commands/connect.ts') });
