// Our numbers and offsets against the headers of each architecture that we ship.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ARM64, X86_64 } from '../../lib/trace/native/architecture.ts';
import { testNeeding } from '../support/needs.ts';
import { mustRun, ROOT } from '../support/processes.ts';

const test = testNeeding('gcc', 'aarch64-linux-gnu-gcc');
const COMPILERS = { x64: 'gcc', arm64: 'aarch64-linux-gnu-gcc' };
const TRACED = { x64: X86_64, arm64: ARM64 };
const HEADERS =
  `fcntl.h poll.h sched.h stddef.h sys/file.h sys/mman.h sys/socket.h sys/syscall.h netinet/in.h linux/inet_diag.h
  linux/kcmp.h linux/mptcp.h linux/netlink.h linux/perf_event.h linux/sock_diag.h linux/tcp.h linux/unix_diag.h`.split(
    /\s+/,
  );
const INCLUDES = `#define _GNU_SOURCE\n${HEADERS.map((name) => `#include <${name}>\n`).join('')}`;

const ENUMS = ['KCMP_FILE', 'INET_DIAG_INFO', 'INET_DIAG_REQ_PROTOCOL', 'UNIX_DIAG_PEER'];
const MEMBERS = {
  MESSAGE: [
    'inet_diag_msg',
    'id.idiag_sport id.idiag_dport id.idiag_src id.idiag_dst id.idiag_cookie idiag_rqueue idiag_wqueue idiag_inode',
  ],
  TCP_INFO: [
    'tcp_info',
    'tcpi_state tcpi_last_data_sent tcpi_last_data_recv tcpi_last_ack_recv tcpi_bytes_acked tcpi_bytes_received tcpi_segs_in',
  ],
};
/** What the source writes as plain numbers, where it builds or reads these structs. */
const LAYOUTS = [
  'sizeof(struct inet_diag_msg) == 72 && sizeof(struct nlmsghdr) == 16',
  'sizeof(struct inet_diag_req) == 60 && offsetof(struct inet_diag_req, idiag_ext) == 3 && offsetof(struct inet_diag_req, idiag_states) == 52',
  'sizeof(struct inet_diag_req_v2) == 56 && offsetof(struct inet_diag_req_v2, idiag_states) == 4',
  'sizeof(struct unix_diag_req) == 24 && offsetof(struct unix_diag_req, udiag_show) == 12 && sizeof(struct unix_diag_msg) == 16',
  'sizeof(struct mmsghdr) == 64 && offsetof(struct mmsghdr, msg_len) == 56 && sizeof(struct iovec) == 16',
  'offsetof(struct msghdr, msg_iov) == 16 && offsetof(struct msghdr, msg_iovlen) == 24',
  'sizeof(struct pollfd) == 8 && sizeof(struct ucred) == 12 && offsetof(struct mptcp_info, mptcpi_snd_una) == 24',
  '__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__',
];

const SOURCES = readdirSync(join(ROOT, 'lib'), { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => [`lib/${file}`, readFileSync(join(ROOT, 'lib', file), 'utf8')]);

/** Each `const NAME = number` and `const [A, B] = [1, 2]` of a file, as it is on that architecture. */
function constantsIn(source, arch) {
  const chosen = source.replace(/process\.arch === 'x64' \? (\d+) : (\d+)/g, arch === 'x64' ? '$1' : '$2');
  return [...chosen.matchAll(/^(?:export )?const \[?([A-Z\d_, ]+)\]? = \[?(\d[\da-fox, ]*)\]?;$/gm)].flatMap(
    ([, names, values]) => names.split(', ').map((name, at) => [name, Number(values.split(', ')[at])]),
  );
}

for (const [arch, compiler] of Object.entries(COMPILERS)) {
  test(`system call numbers, constants and struct layouts are those of ${arch}`, async (t) => {
    const defined = await mustRun([compiler, '-E', '-dM', '-'], { input: INCLUDES });
    const known = new Set([...defined.match(/(?<=^#define )\w+/gm), ...ENUMS]);
    // These are ours, and only share their names with the kernel's.
    for (const namesake of ['SYS_close', 'SYS_setgid', 'SYS_truncate', 'MAX_LINKS']) known.delete(namesake);
    const claims = SOURCES.flatMap(([, source]) => constantsIn(source, arch)).flatMap(([name, value]) =>
      [name, `SYS_${name.toLowerCase()}`].filter((macro) => known.has(macro)).map((macro) => `${macro} == ${value}`),
    );
    claims.push(...Object.entries(TRACED[arch].syscalls).map(([name, id]) => `SYS_${name} == ${id}`));
    const layouts = await import('../../lib/net/sources/diag-message.ts');
    for (const [table, [struct, members]] of Object.entries(MEMBERS)) {
      const offsets = Object.values(layouts[table]);
      claims.push(...members.split(' ').map((member, at) => `offsetof(struct ${struct}, ${member}) == ${offsets[at]}`));
    }
    for (const call of ['kcmp', 'pidfd_open', 'pidfd_send_signal', 'pidfd_getfd', 'fsopen', 'perf_event_open'])
      assert.ok(
        claims.some((claim) => claim.startsWith(`SYS_${call} `)),
        `${call} is among the claims`,
      );
    t.diagnostic(`${claims.length + LAYOUTS.length} claims`);
    const assertions = [...claims, ...LAYOUTS].map((claim) => `_Static_assert(${claim}, "${claim}");`);
    await mustRun([compiler, '-fsyntax-only', '-xc', '-'], { input: INCLUDES + assertions.join('\n') });
  });
}
