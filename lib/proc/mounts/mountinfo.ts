import { Failure } from '../../diag/errors.ts';
import { quoted } from '../../text/printable.ts';
import { readProcFile } from '../procfs.ts';

export interface Mount {
  id: number;
  parentId: number;
  /** `major:minor` */
  device: string;
  /** The folder of the file system that is mounted here; not `/` for a bind mount. */
  root: string;
  path: string;
  /** The path's exact bytes, one to a character, since it need not be UTF-8. */
  rawPath: string;
  fstype: string;
  source: string;
  isReadOnly: boolean;
  /** The mount's own, such as `noexec`. */
  flags: string[];
  /** The file system's own, such as `addr` and `hard`. */
  options: Map<string, string>;
  /** The peer groups that it shares mounts with, or receives them from. */
  peerGroups: string[];
  /** As mount_namespaces(7) has it. One that is both shared and a slave is `shared`. */
  propagation: 'shared' | 'slave' | 'unbindable' | 'private';
}

export function readMountinfo(pid: number | 'self' = 'self'): Mount[] {
  return parseMountinfo(readRawMountinfo(pid));
}

export function readRawMountinfo(pid: number | 'self'): string {
  return readProcFile(`${pid}/mountinfo`, 'latin1');
}

// proc_pid_mountinfo(5):
// 61 25 0:48 / /mnt/my\040data rw,relatime shared:31 - nfs4 [fd00::1]:/srv rw,vers=4.2,hard,addr=fd00::1
const LINE = /^(\d+) (\d+) (.*)$/s;
const DESCRIPTION = /^(\d+:\d+) ([^ ]+) ([^ ]+) ([^ ]+) ((?:[^ ]+ )*?)- ([^ ]+) ([^ ]*) (.*)$/s;
const READ_ONLY = /^ro(,|$)/;
const MAX_REMEMBERED = 2000;

type Description = Omit<Mount, 'id' | 'parentId'>;
/** The copies of a mount in a hundred containers differ only in their ids, so they share the rest. */
const descriptions = new Map<string, Description>();

/** Takes the file's bytes, one to a character. */
export function parseMountinfo(raw: string): Mount[] {
  return raw.split('\n').filter(Boolean).map(parseLine);
}

function parseLine(line: string): Mount {
  const [, id, parentId, rest = ''] = LINE.exec(line) ?? [];
  const description = descriptions.get(rest) ?? describeAndRemember(rest);
  if (!description) throw new Failure(`cannot parse the mount table's line ${quoted(line)}`);
  return { id: Number(id), parentId: Number(parentId), ...description };
}

function describeAndRemember(slice: string): Description | undefined {
  // A copy, since V8 keeps a whole string alive for any slice of it.
  const text = Buffer.from(slice, 'latin1').toString('latin1');
  const description = describe(text);
  if (descriptions.size >= MAX_REMEMBERED) descriptions.clear();
  if (description) descriptions.set(text, description);
  return description;
}

function describe(text: string): Description | undefined {
  const fields = DESCRIPTION.exec(text);
  if (!fields) return undefined;
  const [, device = '', root = '', path = '', flags = '', tags = '', fstype = '', source = '', options = ''] = fields;
  const decode = (field: string) => fromRaw(unescapeOctal(field));
  return {
    device,
    root: decode(root),
    path: decode(path),
    rawPath: unescapeOctal(path),
    fstype: decode(fstype),
    source: decode(source),
    isReadOnly: READ_ONLY.test(flags) || READ_ONLY.test(options),
    flags: flags.split(','),
    options: parseMountOptions(options.split(',')),
    peerGroups: tags.match(/\d+/g) ?? [],
    propagation: propagationOf(tags),
  };
}

function propagationOf(tags: string): Mount['propagation'] {
  if (tags.includes('shared:')) return 'shared';
  if (tags.includes('master:')) return 'slave';
  return tags.includes('unbindable') ? 'unbindable' : 'private';
}

/** Of an option that is given twice, the later one counts. */
export function parseMountOptions(options: string[]): Map<string, string> {
  const parsed = new Map<string, string>();
  for (const option of options) {
    const equals = option.indexOf('=');
    if (equals < 0) parsed.set(option, '');
    else parsed.set(option.slice(0, equals), option.slice(equals + 1));
  }
  return parsed;
}

/** As getmntent(3) describes, a space is `\040`. */
export function unescapeOctal(text: string): string {
  if (!text.includes('\\')) return text;
  return text.replace(/\\([0-3][0-7]{2})/g, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 8)));
}

// Nearly every name is ASCII, and a host with many containers has tens of thousands of them.
const BEYOND_ASCII = /[\u0080-\uffff]/;
export const fromRaw = (raw: string): string => (BEYOND_ASCII.test(raw) ? Buffer.from(raw, 'latin1').toString() : raw);
export const toRaw = (text: string): string => Buffer.from(text).toString('latin1');
