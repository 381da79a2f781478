import type { CommandLoaders } from '../../cli/run.ts';

const scalrLists = () => import('../commands/scalr-lists.ts');

/** The commands that need no ssh. Every bundle has them. */
export const LISTS: CommandLoaders = {
  list: () => import('../commands/list.ts'),
  configure: () => import('../commands/configure.ts'),
  env: async () => ({ run: (await scalrLists()).listEnvironments }),
  'set-env': async () => ({ run: (await scalrLists()).setEnvironment }),
  farms: async () => ({ run: (await scalrLists()).listFarms }),
  'set-farm': async () => ({ run: (await scalrLists()).setFarm }),
};
