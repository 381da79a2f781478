const ONLY_IN_ALL = ['exec', 'put', 'get', 'ssh-config', 'forget'];

/**
 * The smallest bundle that is sure to hold the command, since Node parses all of a bundle before it runs any.
 * A word that only looks like a command costs a few milliseconds, and nothing else.
 */
export function bundleFor(args: string[]): string {
  if (args.some((word) => ONLY_IN_ALL.includes(word))) return 'sssh-all';
  return args.includes('connect') ? 'sssh-connect' : 'sssh-lists';
}
