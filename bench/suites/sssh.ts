import assert from 'node:assert/strict';
import { join } from 'node:path';
import { mustRun, ROOT } from '../../test/support/processes.ts';
import { scalrServer, startScalr } from '../../test/support/scalr.ts';
import { BASTION, privateAddresses, startSshHosts } from '../../test/support/ssh-hosts.ts';
import { ssshCommand, ssshUser } from '../../test/support/sssh.ts';
import { scoped, wallMsByTurns } from '../measure.ts';
import { figure, heading, ratio } from '../report.ts';

export default async function () {
  for (const [api, count] of [
    ['query', 1000],
    ['v2', 1000],
    ['query', 10_000],
  ])
    await scoped((t) => cachedList(t, api, count));
  await scoped(connect);
}

async function scalrUser(t, api, count, options) {
  const servers = privateAddresses(count).map((address, at) => scalrServer(at, `role-${at % 20}`, '', address));
  const scalr = await startScalr(t, { farms: [{ id: 1, name: 'shop', servers }] });
  const config = api === 'query' ? { '.scalr/config.ini': scalr.ini } : { '.scalr/default.yaml': scalr.yaml };
  const user = ssshUser(t, { ...config, '.sssh/farmid': '1' }, options);
  assert.equal((await user.says('list')).split('\n').length, count + 1);
  return user;
}

async function cachedList(t, api, count) {
  heading(`sssh: a cached list of ${count} servers, ${api} API`);
  const user = await scalrUser(t, api, count);
  const [oursMs, nodeMs] = await wallMsByTurns(41, [
    () => user.says('list'),
    () => mustRun([process.execPath, '-e', '0']),
  ]);
  figure('sssh list', oursMs, 'ms');
  figure('node -e 0', nodeMs, 'ms');
  ratio(`sssh list over node -e 0, ${api}`, oursMs / nodeMs, count === 1000 ? { atMost: api === 'v2' ? 2.5 : 2 } : {});
}

async function connect(t) {
  heading('sssh: connect through the bastion, in a farm of 1000');
  const hosts = await startSshHosts(t);
  hosts.installKey('.ssh/shop.pem');
  const user = await scalrUser(t, 'query', 1000, { home: hosts.home, env: { SSH_PROXY_ENDPOINT: BASTION } });
  const { command } = JSON.parse(await user.says('connect', '--print', '--json', '9', 'true'));
  const [oursMs, sshMs, nodeMs, floorMs] = await wallMsByTurns(31, [
    () => mustRun(ssshCommand('connect', '9', 'true'), { env: user.env }),
    () => mustRun(command),
    () => mustRun([process.execPath, '-e', '0']),
    () => mustRun([process.execPath, join(ROOT, 'bench/programs/bare-connect.cjs'), ...command]),
  ]);
  figure('sssh connect 9 true', oursMs, 'ms');
  figure('the same ssh command alone', sshMs, 'ms');
  figure('what sssh adds', oursMs - sshMs, 'ms');
  figure('node -e 0', nodeMs, 'ms');
  ratio('what connect adds over node -e 0', (oursMs - sshMs) / nodeMs, { atMost: 2 });
  ratio('the floor: a bare script that asks ssh -G, then runs ssh', (floorMs - sshMs) / nodeMs);
}
