// One table over every runtime. Each program has guilty lines beside innocent ones that use the same library and peer.
// The rows that need eBPF are in the guest's file of this name, and those of arm64 in resreap-arm64.slow.guest.test.ts.
import assert from 'node:assert/strict';
import { copyFileSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { makeCertificate } from '../support/certificates.ts';
import { mustRun, scratchFolder } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { startTomcat, TOMCAT_NEEDS, visitSteadily } from '../support/tomcat-servlet.ts';
import {
  AS_SERVICE_USER,
  assertNames,
  CLIENTS_NEEDS,
  cShop,
  goProgram,
  javaClients,
  jvmShop,
  LEAKS,
  leftInTmp,
  NATIVE_NEEDS,
  nativeShop,
  shop,
  siteMarked,
  startPeer,
  trace,
} from '../support/tracing.ts';
import { until } from '../support/wait.ts';

const JDKS = existsSync('/usr/lib/jvm') ? readdirSync('/usr/lib/jvm', { withFileTypes: true }) : [];
const NEWER_JAVAS = JDKS.filter((entry) => entry.isDirectory() && /-(2\d)-/.test(entry.name)).map(({ name }) =>
  join('/usr/lib/jvm', name, 'bin/java'),
);

const KEEPS_CALL_SITES = 'data:text/javascript,Error.prepareStackTrace = (_, sites) => sites';

const javaRow = (java, ...flags) => ({
  name: [java, ...flags].join(' '),
  source: 'Shop.java',
  needs: ['root', 'javac'],
  start: (t) => jvmShop(t, 'leaks', { java, flags: ['-Xverify:all', ...flags], prefix: AS_SERVICE_USER }),
  seconds: 4,
  async check({ target, site }) {
    assert.equal(site('socket').groups[0].peer, `127.0.0.1:${target.closing}`);
    assert.equal(site('file').groups[0].path, '/etc/passwd');
    assert.equal(site('borrower').role, 'last used');
    assert.equal(site('reader').groups[0].direction, 'inbound');
    assert.deepEqual(leftInTmp(target.pid), []);
    assert.doesNotMatch(target.stdout, /thread dump/);
    await target.goesOn();
  },
});

const clientsRow = (how, start) => ({
  name: `java.net.http, OkHttp, Apache HttpClient and Netty, ${how}`,
  source: 'Clients.java',
  needs: CLIENTS_NEEDS,
  start,
  seconds: 10,
  async check({ target, report, site }) {
    assert.equal(site('enqueue borrows').role, 'last used');
    assert.match(report.notes.join(), /share one HTTP client/);
    assert.match(report.notes.join(), /were given back to a pool/);
    await target.goesOn();
  },
});

async function startClientsOverTls(t) {
  const { keyPath, certPath } = await makeCertificate();
  const store = join(scratchFolder(), 'trusted');
  await mustRun(['keytool', '-importcert', '-noprompt', '-file', certPath, '-keystore', store, '-storepass', 'public']);
  const flags = [`-Djavax.net.ssl.trustStore=${store}`, '-Djavax.net.ssl.trustStorePassword=public'];
  return shop(
    t,
    await javaClients({ java: NEWER_JAVAS.at(-1), flags }),
    'https',
    await startPeer(t, keyPath, certPath),
  );
}

const goRow = (name, flags, sources = []) => ({
  name,
  source: 'shop.go',
  needs: [...NATIVE_NEEDS, 'go'],
  start: async (t) => shop(t, [await goProgram(['shop.go', ...sources], flags)]),
});

const ROWS = [
  {
    name: 'C without frame pointers',
    source: 'shop.c',
    start: async (t) => shop(t, [await cShop()]),
    check({ target, site }) {
      const [sockets] = site('socket').groups;
      assert.deepEqual([sockets.protocol, sockets.peer], ['TCP', `127.0.0.1:${target.closing}`]);
      assert.equal(site('pipe').groups[0].kind, 'pipe');
    },
  },
  {
    name: 'static C that was deleted after it started',
    source: 'shop.c',
    async start(t) {
      const copy = join(scratchFolder(), 'shop');
      copyFileSync(await cShop('-static'), copy);
      return shop(t, [copy]).finally(() => rmSync(copy));
    },
  },
  {
    name: 'C++',
    source: 'shop.cpp',
    needs: [...NATIVE_NEEDS, 'g++'],
    start: async (t) => shop(t, [await nativeShop('g++', 'shop.cpp', '-O2', '-g')]),
    check: ({ site }) => assert.equal(site('stream').frame.function, 'shop::Till::open()'),
  },
  {
    name: 'Rust',
    source: 'shop.rs',
    needs: [...NATIVE_NEEDS, 'rustc'],
    start: async (t) => shop(t, [await nativeShop('rustc', 'shop.rs', '-O', '-g')]),
  },
  goRow('stripped Go, with inlined calls', []),
  goRow('stripped Go with C in it, position-independent', ['-buildmode=pie'], ['with-c.go']),
  ...['java', ...NEWER_JAVAS].map((java) => javaRow(java)),
  javaRow('java', '-Djdk.net.usePlainSocketImpl'),
  clientsRow('over TLS on the newest Java', startClientsOverTls),
  {
    ...clientsRow('loaded during the trace', async (t) => shop(t, await javaClients(), 'late')),
    // Making a client opens a selector, which does stay open.
    isJudged: ({ groups }) => groups[0].kind === 'socket',
  },
  {
    name: "a servlet on Debian's Tomcat",
    source: 'Checkout.java',
    needs: TOMCAT_NEEDS,
    async start(t) {
      const [closing] = await startPeer(t);
      const tomcat = await startTomcat(t);
      await visitSteadily(t, tomcat, closing);
      return tomcat;
    },
    seconds: 5,
  },
  {
    name: 'Node that keeps the call sites of its errors',
    source: 'shop.mjs',
    needs: [],
    start: (t) => shop(t, [process.execPath, '--import', KEEPS_CALL_SITES, join(LEAKS, 'shop.mjs')]),
    flags: ['--inspector'],
  },
  {
    name: 'Node',
    source: 'shop.mjs',
    needs: [],
    start: (t) => shop(t, [process.execPath, '--pending-deprecation', '--throw-deprecation', join(LEAKS, 'shop.mjs')]),
    seconds: 4,
    flags: ['--inspector'],
    async check({ target, site }) {
      assert.equal(site('borrower').role, 'last used');
      assert.match(target.stdout, /hooked/);
      await until(() => /plain\n$/.test(target.stdout));
      assert.equal(await mustRun(['ss', '-Hltn', 'sport = 9229']), '');
    },
  },
];

for (const {
  name,
  source,
  needs = NATIVE_NEEDS,
  start,
  seconds = 3,
  flags = [],
  isJudged = () => true,
  check,
} of ROWS) {
  test(`${name}: every leaking line is named, and no correct one`, needs, async (t) => {
    const target = await start(t);
    const report = await trace(target, seconds, ...flags);
    assertNames({ ...report, sites: report.sites.filter(isJudged) }, source);
    await check?.({ target, report, site: (mark) => siteMarked(report, source, `LEAK ${mark}`) });
  });
}
