import { bin, run, scratchFolder, start, writeInto } from './processes.ts';

/** Options for Node. */
export const AS_A_MAC = ['--import', 'data:text/javascript,Object.defineProperty(process,"platform",{value:"darwin"})'];

export const ssshCommand = (...args) => [process.execPath, bin('sssh'), ...args];

/** A home folder with these files, and sssh run by a user who lives there. */
export function ssshUser(t, files = {}, { home = scratchFolder(), env = {} } = {}) {
  const user = {
    home,
    env: { HOME: home, ...env },
    write: (name, content, mode) => writeInto(home, name, content, mode),
    run: (args, options = {}) =>
      run(ssshCommand(...args), { cwd: home, ...options, env: { ...user.env, ...options.env } }),
    start: (command, options = {}) => start(t, command, { cwd: home, env: user.env, ...options }),
    /** stdout of a run that must succeed. */
    async says(...args) {
      const { status, stdout, stderr } = await user.run(args);
      if (status !== 0) throw new Error(`sssh ${args.join(' ')} exited ${status}: ${stderr}`);
      return stdout;
    },
    /** stderr of a run that must fail with this status. */
    async fails(expected, ...args) {
      const { status, stdout, stderr } = await user.run(args);
      if (status !== expected) throw new Error(`sssh ${args.join(' ')} exited ${status}: ${stdout}${stderr}`);
      return stderr;
    },
  };
  for (const [name, content] of Object.entries(files)) user.write(name, content);
  return user;
}
