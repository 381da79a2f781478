import { Failure } from '../../diag/errors.ts';
import type { Sftp } from '../../ssh/sftp/client.ts';
import { doing } from './transfer.ts';

/** A leading `~deploy` is that user's home, as with scp, unless a file has that very name. */
export async function withUsersHome(sftp: Sftp, path: string): Promise<string> {
  const [tilde] = /^~\w[\w.-]*(?=\/|$)/.exec(path) ?? [];
  if (!tilde || (await sftp.stat(tilde, { followsLink: false }))) return path;
  const home = await doing(`find the home of ${tilde.slice(1)}`, sftp.expandPath(tilde));
  if (!home) throw new Failure(`the server does not tell where ${tilde} is; write the whole path`);
  return home + path.slice(tilde.length);
}
