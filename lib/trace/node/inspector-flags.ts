import { isIPv4 } from 'node:net';
import { splitHostPort } from '../../net/host-port.ts';
import { readProcFile } from '../../proc/procfs.ts';
import type { InspectorAddress } from './inspector-address.ts';

const DEFAULT: InspectorAddress = { host: '127.0.0.1', port: 9229 };
/** Node takes more flags from these files, which may have changed since. */
const READS_FILE = /^--(env-file|(experimental-)?(default-)?config-file)/;
const ADDRESS_FLAG = /^--(?:inspect|debug)(?:-brk|-brk-node|-wait|(-port))?(?:=(.*))?$/s;

export interface InspectorFlags {
  /** Undefined where the flags may not tell the whole story. */
  address: InspectorAddress | undefined;
  ignoresSignal: boolean;
}

export function readInspectorFlags(pid: number): InspectorFlags {
  const name = 'NODE_OPTIONS=';
  const options = readProcFile(`${pid}/environ`)
    .split('\0')
    .find((variable) => variable.startsWith(name));
  return parseInspectorFlags(readProcFile(`${pid}/cmdline`).split('\0'), options?.slice(name.length));
}

// --inspect=0.0.0.0:9230   --inspect_port 9230
export function parseInspectorFlags(commandLine: string[], nodeOptions = ''): InspectorFlags {
  const args = commandLine.slice(1).filter((word) => word !== '');
  const words = [...splitNodeOptions(nodeOptions), ...args].map((word) => word.replaceAll('_', '-'));
  // Setting process.title overwrites the command line, and leaves one word.
  const isHidden = args.length === 0 || words.some((word) => READS_FILE.test(word));
  return { address: isHidden ? undefined : addressFrom(words), ignoresSignal: words.includes('--disable-sigusr1') };
}

/** A name other than localhost may resolve to anything. */
export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));
}

function addressFrom(words: string[]): InspectorAddress {
  let address = DEFAULT;
  for (const [at, word] of words.entries()) {
    const [, takesNextWord, value = takesNextWord && words[at + 1]] = ADDRESS_FLAG.exec(word) ?? [];
    if (!value) continue;
    const { host, port } = /^\d+$/.test(value) ? { host: '', port: value } : splitHostPort(value);
    // A later flag may be the script's own and not Node's, so it never makes an earlier one safe.
    const keepsHost = host === '' || !isLoopback(address.host);
    address = { host: keepsHost ? address.host : host, port: Number(port ?? DEFAULT.port) };
  }
  return address;
}

/** As `ParseNodeOptionsEnvVar` in src/node_options.cc: double quotes group, and within them a backslash escapes. */
function splitNodeOptions(text: string): string[] {
  const words = text.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/gs) ?? [];
  const unquote = (_: string, inner: string) => inner.replace(/\\(.)/gs, '$1');
  return words.map((word) => word.replace(/"((?:\\.|[^"\\])*)"/gs, unquote));
}
