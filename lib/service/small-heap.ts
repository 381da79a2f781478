import { setFlagsFromString } from 'node:v8';

/**
 * Wraps the loading of a daemon. Its time goes to system calls, so the optimising compilers
 * and a growing young generation gain little, and cost a quarter of its memory.
 */
export function withSmallHeap<Code>(load: () => Promise<Code>): () => Promise<Code> {
  return () => {
    for (const flag of ['--no-turbofan', '--no-maglev', '--semi-space-growth-factor=1']) setFlagsFromString(flag);
    return load();
  };
}
