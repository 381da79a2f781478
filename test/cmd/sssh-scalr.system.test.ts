import assert from 'node:assert/strict';
import { lstatSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe } from 'node:test';
import { makeCertificate } from '../support/certificates.ts';
import { atTerminal, listen } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { KEY_ID, SECRET, scalrServer, startScalr } from '../support/scalr.ts';
import { ssshCommand, ssshUser } from '../support/sssh.ts';

const FILES = { query: '.scalr/config.ini', v2: '.scalr/default.yaml' };

async function setUp(t, api, options = {}) {
  const servers = [
    scalrServer(1, 'proxy-server', '203.0.113.10', '10.0.9.135'),
    scalrServer(2, 'datastore', '', '10.0.3.210'),
  ];
  const farms = [
    { id: 809, name: 'management-dev', servers },
    { id: 12, name: 'old', stopped: true, comment: 'gone\x1b[2J', servers: [] },
    { id: 900, env: 7, name: 'elsewhere', servers: [] },
  ];
  const scalr = await startScalr(t, { farms, ...options });
  const user = ssshUser(t, { [FILES[api]]: api === 'query' ? scalr.ini : scalr.yaml, '.sssh/farmid': '809\n' });
  return { scalr, user, servers };
}

const filesUnder = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());

function ageCache({ home }, ms) {
  for (const path of filesUnder(join(home, '.sssh/cache'))) {
    const file = JSON.parse(readFileSync(path, 'utf8'));
    file.content.fetchedAt -= ms;
    writeFileSync(path, JSON.stringify(file));
  }
}

// Each test has a server and a home of its own, and much of their time is waiting.
describe('sssh with Scalr', { concurrency: 3 }, () => {
  test('an API that never answers costs one deadline', async (t) => {
    const { user, scalr } = await setUp(t, 'query');
    scalr.sabotage = () => true;
    assert.match(await user.fails(1, 'env'), /cannot reach Scalr at .*: no answer within 10s/);
    assert.equal(scalr.requests.length, 1);
  });

  for (const api of ['query', 'v2']) {
    test(`${api}: the older script's commands and output`, async (t) => {
      const { user } = await setUp(t, api, { prefix: '/proxy' });
      assert.equal(await user.says('set-env', 'café & <staging>'), '');
      assert.equal(await user.says('env'), '  [158]  US-EAST-9\n  [  7]  café & <staging>*\n');
      assert.match(await user.fails(2, 'list'), /there is no farm "809"; see sssh farms/);
      await user.says('set-env', '158');
      await user.says('set-farm', 'old');
      assert.equal(readFileSync(join(user.home, '.sssh/farmid'), 'utf8'), '12\n');
      assert.equal(
        await user.says('farms'),
        '  [ 809]      management-dev (Running):   None\n  [  12]                 old* (Terminated):   gone\\u001b[2J\n',
      );
      const list =
        '  [ 0]     203.0.113.10      10.0.9.135  proxy-server\n  [ 1]             None      10.0.3.210  datastore\n';
      assert.equal(await user.says('-f', 'management-dev', 'list'), list);
      assert.equal(await user.says('list', '-f', '809'), list);
      const [, { index, name, publicAddress }] = JSON.parse(await user.says('--json', '-f', '809', 'list')).servers;
      assert.deepEqual([index, name, publicAddress], [1, 'datastore', null]);
    });

    test(`${api}: lists are cached privately for 300 s, and stand in while the API is down`, async (t) => {
      const { user, scalr, servers } = await setUp(t, api);
      await user.says('list');
      servers.push(scalrServer(3, 'web', '', '', 'Pending launch'));
      scalr.requests.length = 0;
      ageCache(user, 280_000);
      assert.doesNotMatch(await user.says('list'), /web/);
      assert.deepEqual(scalr.requests, []);
      ageCache(user, 30_000);
      assert.match(await user.says('list'), /None +None {2}web \(Pending launch\)\n/);
      servers.pop();
      assert.doesNotMatch(await user.says('-n', 'list'), /web/);
      for (const path of filesUnder(join(user.home, '.sssh'))) {
        assert.equal(statSync(path).mode & 0o077, 0);
        assert.ok(!readFileSync(path, 'utf8').includes(SECRET));
      }

      ageCache(user, 7_200_000);
      scalr.requests = [];
      scalr.sabotage = (response) => response.writeHead(503).end();
      const { status, stdout, stderr } = await user.run(['list']);
      assert.deepEqual([status, stdout.split('\n').length], [0, 3]);
      assert.match(stderr, /^[^\n]*answered HTTP 503; using the list from 2h ago\n$/);
      assert.equal(scalr.requests.length, 3);
      assert.match(await user.fails(1, '-n', 'list'), /answered HTTP 503\n$/);
    });

    test(`${api}: a refusal is final, a rate limit is retried a bounded number of times`, async (t) => {
      const { user, scalr } = await setUp(t, api);
      scalr.rateLimited = 2;
      await user.says('farms');
      Object.assign(scalr, { rateLimited: 99, requests: [] });
      assert.match(await user.fails(1, '-n', 'farms'), /rate limit/);
      assert.equal(scalr.requests.length, 3);

      ageCache(user, 600_000);
      scalr.requests = [];
      user.write(FILES[api], (api === 'query' ? scalr.ini : scalr.yaml).replace(SECRET, 'wrong'));
      assert.match(await user.fails(1, 'farms'), /^sssh: Scalr refused .*Signature does(n't| not) match/);
      assert.equal(scalr.requests.length, 1);
    });

    test(`${api}: a cut, foreign, redirected or endless answer is an error and never an empty list`, async (t) => {
      const { user, scalr } = await setUp(t, api);
      const flood = (response) => {
        const more = () => response.destroyed || response.write(Buffer.alloc(1 << 20), more);
        more();
      };
      for (const [answer, message] of [
        [(response) => response.end(api === 'query' ? '<FarmsListResponse><FarmSet><Item>' : '{"data":['), /cut short/],
        [(response) => response.end('<html>Sign in</html>'), /not Scalr's/],
        [(response) => response.writeHead(302, { location: '/x' }).end(), /redirects elsewhere/],
        [flood, /larger than the limit/],
      ]) {
        scalr.sabotage = (response) => answer(response) || true;
        assert.match(await user.fails(1, 'farms'), message);
      }
    });

    test(`${api}: configure writes a private file from stdin`, async (t) => {
      const { scalr } = await setUp(t, api);
      const user = ssshUser(t);
      const url = `http://127.0.0.1:${scalr.port}${api === 'query' ? '/api/api.php' : ''}`;
      assert.match(await user.fails(2, 'list'), /run sssh configure/);
      assert.equal(
        (await user.run(['configure', '--api', api, '--url', url], { input: `${KEY_ID}\r\n${SECRET}\r\n` })).status,
        0,
      );
      assert.equal(statSync(join(user.home, FILES[api])).mode & 0o777, 0o600);
      await user.says('set-env', 'US-EAST-9');
      assert.match(await user.says('farms'), /management-dev/);
    });
  }

  test('configure does not echo the secret at a terminal', ['script'], async (t) => {
    const user = ssshUser(t);
    const session = user.start(atTerminal(ssshCommand('configure')));
    for (const [prompt, answer] of [
      [/API/, 'v2'],
      [/URL/, 'https://scalr.example'],
      [/Key id/, KEY_ID],
      [/Secret key/, SECRET],
    ]) {
      await session.prints(prompt);
      session.child.stdin.write(`${answer}\r`);
    }
    const { status, stdout } = await session.ended;
    assert.deepEqual([status, stdout.includes(KEY_ID), stdout.includes(SECRET)], [0, true, false]);
    assert.ok(readFileSync(join(user.home, FILES.v2), 'utf8').includes(SECRET));
  });

  test('set-env changes only that value, and keeps the encoding, the mode and the link', async (t) => {
    const { scalr } = await setUp(t, 'query');
    for (const [api, before] of [
      [
        'query',
        `\ufeff; mine\r\n[scripts]\r\nenv_id = 1\r\n${scalr.ini.replace('env_id = 158', 'Env_ID :  None  ; chosen').replaceAll('\n', '\r\n')}`,
      ],
      ['v2', `# mine\n${scalr.yaml.replace("'158'", 'None   # chosen')}view: [a,  b]\n`],
    ]) {
      const user = ssshUser(t, { '.scalr/other': '' });
      const real = user.write('dotfiles/scalr', Buffer.from(before, 'utf16le'), 0o640);
      symlinkSync(real, join(user.home, FILES[api]));
      await user.says('set-env', '7');
      assert.equal(readFileSync(real, 'utf16le'), before.replace('None', api === 'query' ? '7' : "'7'"));
      assert.deepEqual(
        [statSync(real).mode & 0o777, lstatSync(join(user.home, FILES[api])).isSymbolicLink()],
        [0o640, true],
      );
      assert.match(await user.fails(2, 'set-env', '999'), /there is no environment "999"/);
    }
  });

  test('v2: every page is read, repeats are dropped, and an older release without /session/ works', async (t) => {
    const { user, scalr, servers } = await setUp(t, 'v2');
    for (let n = 3; n <= 300; n++) servers.push(scalrServer(n, 'web', '', `10.1.${n >> 8}.${n & 255}`));
    assert.deepEqual(
      JSON.parse(await user.says('list', '--json')).servers.map(({ id }) => id),
      servers.map(({ id }) => id),
    );
    scalr.hasSession = false;
    assert.match(await user.says('env'), /US-EAST-9\*/);
  });

  test('query: an LDAP login takes its password from the environment', async (t) => {
    const { user, scalr } = await setUp(t, 'query');
    user.write(FILES.query, scalr.ini.replace(/scalr_key_id.*\n.*/, 'auth_type = ldap\nldap_login = ann'));
    assert.match(await user.fails(2, 'farms'), /set SCALR_API_LDAP_PASSWORD/);
    assert.match((await user.run(['farms'], { env: { SCALR_API_LDAP_PASSWORD: SECRET } })).stdout, /management-dev/);
  });

  test('TLS is verified whatever the settings say, directly and through a proxy', ['openssl'], async (t) => {
    const [tls, misnamed] = [await makeCertificate(), await makeCertificate('DNS:other.example')];
    const { user, scalr } = await setUp(t, 'v2', { tls });
    user.write(FILES.v2, `${scalr.yaml}SSL_VERIFY_PEER: false\n`);
    const tunnels = [];
    const proxy = createServer().on('connect', (request, socket) => {
      tunnels.push(request.headers['proxy-authorization']);
      const upstream = connect(Number(request.url.split(':')[1]), '127.0.0.1', () =>
        socket.write('HTTP/1.1 200 OK\r\n\r\n'),
      );
      upstream
        .on('error', () => {})
        .pipe(socket)
        .pipe(upstream);
    });
    const https_proxy = `http://ann:p%40ss@127.0.0.1:${await listen(t, proxy)}`;
    const wrong = await setUp(t, 'v2', { tls: misnamed });
    for (const env of [{ https_proxy, no_proxy: '127.0.0.1' }, { https_proxy }]) {
      assert.match(
        (await user.run(['-n', 'env'], { env: { ...env, NODE_TLS_REJECT_UNAUTHORIZED: '0' } })).stderr,
        /cannot trust Scalr.*NODE_EXTRA_CA_CERTS/,
      );
      assert.match(
        (await wrong.user.run(['env'], { env: { ...env, NODE_EXTRA_CA_CERTS: misnamed.certPath } })).stderr,
        /cannot trust Scalr/,
      );
      assert.match(
        (await user.run(['-n', 'env'], { env: { ...env, NODE_EXTRA_CA_CERTS: tls.certPath } })).stdout,
        /US-EAST-9/,
      );
    }
    assert.deepEqual(tunnels, Array(3).fill(`Basic ${btoa('ann:p@ss')}`));
  });

  test('an index means the server that the last list showed, or is refused', async (t) => {
    const { user, servers, scalr } = await setUp(t, 'query');
    const addressOf = async (...args) =>
      JSON.parse(await user.says('-n', 'connect', '--print', '--json', '--direct', ...args)).command.at(-1);
    assert.match(await user.fails(2, 'connect', '--print', '1'), /has not been listed; run sssh list/);
    await user.says('list');
    servers.unshift(scalrServer(9, 'newcomer', '', '10.0.0.9'));
    assert.equal(await addressOf('1'), '10.0.3.210');
    assert.match(await user.fails(2, 'connect', '--print', '2'), /the last list showed no server at 2/);

    scalr.farms[1].servers.push(scalrServer(5, 'a', '', '10.0.0.5'), scalrServer(6, 'b', '', '10.0.0.6'));
    await user.says('-f', 'old', 'list');
    assert.match(await user.fails(2, 'connect', '--print', '1'), /the last list was of farm 12, not farm 809/);
    assert.equal(await addressOf('--farm', '809', '1'), '10.0.3.210');

    await user.says('list');
    servers[2].status = 'Terminated';
    assert.match(await user.fails(2, '-n', 'connect', '--print', '2'), /datastore is not running \(Terminated\)/);
    servers.splice(
      2,
      1,
      scalrServer(10, 'datastore', '', '10.0.3.210'),
      scalrServer(11, 'datastore', '', '10.0.3.211'),
    );
    assert.match(
      await user.fails(2, '-n', 'connect', '--print', '2'),
      /showed at 2, datastore \(00000002-.*\), is gone/,
    );
    assert.match(
      await user.fails(2, 'connect', '--print', 'datastore'),
      /fits 2 servers; .* datastore-00000010 \(10.0.3.210\), datastore-00000011 \(10.0.3.211\)/,
    );
    assert.equal(await addressOf('datastore-00000011'), '10.0.3.211');
  });

  test('the bastion is the variable, else a bastion farm, else a router; with none it says how to set one', async (t) => {
    const { user, servers, scalr } = await setUp(t, 'v2');
    const proxyOf = async (env) =>
      (await user.run(['-n', 'connect', '--print', 'datastore'], { env })).stdout.replace(/.*ProxyCommand=/, '');
    assert.match(
      await user.fails(2, 'connect', '--print', 'datastore'),
      /needs a bastion.*set SSH_PROXY_ENDPOINT=user@host\[:port\]/,
    );
    servers.push(scalrServer(3, 'router-a', '', '10.0.0.3'), scalrServer(4, 'router-b', '203.0.113.4', '10.0.0.4'));
    assert.match(await proxyOf(), /-- 203.0.113.4' -- 10.0.3.210/);
    const gate = [scalrServer(5, 'gate', '203.0.113.5', '', 'Terminated'), scalrServer(6, 'gate', '203.0.113.6', '')];
    scalr.farms.push(
      { id: 1, name: 'bastion-notes', servers: [scalrServer(7, 'x', '203.0.113.7', '')] },
      { id: 2, name: 'prod-bastion', servers: gate },
    );
    assert.match(await proxyOf(), /-- 203.0.113.6'/);
    assert.match(
      await proxyOf({ SSH_PROXY_ENDPOINT: 'jump@[2001:db8::1]:2200' }),
      /User=jump -o Port=2200 .* -- 2001:db8::1'/,
    );
  });

  test('an address that is not one never reaches ssh', async (t) => {
    const { user, servers } = await setUp(t, 'query');
    for (const address of ['-oProxyCommand=touch pwned', '$(touch pwned)', 'a b']) {
      servers[0].publicIp = address;
      assert.match(await user.fails(2, '-n', 'connect', 'proxy-server'), /is not a host name or an IP address/);
    }
  });

  test('colour only at a terminal, and completion only from the cache', ['script', 'zsh'], async (t) => {
    const { user, scalr } = await setUp(t, 'query');
    user.write('bin/sssh', `#!/bin/sh\nexec ${ssshCommand().join(' ')} "$@"`, 0o755);
    const env = { ...user.env, PATH: `${user.home}/bin:${process.env.PATH}` };
    const shell = async (name, script) => (await user.start([name, '-c', script], { env }).ended).stdout;
    const bash = (...words) =>
      shell(
        'bash',
        `. <(sssh completion); COMP_WORDS=(sssh ${words.join(' ')}); COMP_CWORD=${words.length}; _sssh; echo \${COMPREPLY[*]}`,
      );
    assert.deepEqual([await bash('connect', 'd'), scalr.requests], ['\n', []]);
    assert.match((await user.start(atTerminal(ssshCommand('list'))).ended).stdout, /\x1b\[36m/);
    assert.deepEqual(
      [
        await bash('connect', "''"),
        await bash('set-'),
        await bash('exec', '--tr'),
        await bash('exec', '--transport', 'o'),
      ],
      ['proxy-server datastore\n', 'set-env set-farm\n', '--transport\n', 'openssh\n'],
    );
    assert.equal(
      await shell(
        'zsh',
        'compdef() :; compadd() { echo ${(P)2} }; . <(sssh completion zsh); words=(sssh exec d); CURRENT=3; _sssh',
      ),
      'datastore\n',
    );
  });
});
