import { UsageError } from '../diag/errors.ts';
import { SLOW_HOST_MS } from '../sys/deadline.ts';
import { quoted } from '../text/printable.ts';
import { outputOf, readTool, runTool } from './child.ts';
import { hostPid } from './containers/host.ts';
import { locateOnHost } from './containers/host-files.ts';

/** A name or a number. Names go through `id`, since they may live in LDAP, which may be down. */
export async function resolveUser(user: string): Promise<number> {
  if (/^\d+$/.test(user)) return Number(user);
  if (hostPid() !== 'self') return findInHostsPasswd(user);
  const result = await runTool('id', ['-u', '--', user], { deadlineMs: SLOW_HOST_MS });
  if (result.status === 1 || user === '') {
    throw new UsageError(`there is no user ${quoted(user)}; give a user name or a numeric uid`);
  }
  return Number(outputOf('id', result, SLOW_HOST_MS));
}

// tomcat:x:997:997:Apache Tomcat:/var/lib/tomcat:/usr/sbin/nologin
async function findInHostsPasswd(user: string): Promise<number> {
  const limits = { deadlineMs: SLOW_HOST_MS, maxOutputBytes: 16 << 20 };
  const lines = (await readTool('cat', [await locateOnHost('/etc/passwd')], limits)).split('\n');
  const uid = lines.map((line) => line.split(':')).find(([name]) => name === user)?.[2] ?? '';
  if (/^\d+$/.test(uid)) return Number(uid);
  throw new UsageError(
    `the host's /etc/passwd, which is all that a container can ask, has no user ${quoted(user)}; give a numeric uid`,
  );
}
