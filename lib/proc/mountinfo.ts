import { Failure } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';
import { readProcFile } from './procfs.ts';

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
}

export function readMountinfo(pid: number | 'self' = 'self'): Mount[] {
  return parseMountinfo(readProcFile(`${pid}/mountinfo`, 'latin1'));
}

// 61 25 0:48 / /mnt/my\040data rw,relatime shared:31 - nfs4 [fd00::1]:/srv rw,vers=4.2,hard,addr=fd00::1
const LINE = /^(\d+) (\d+) (\d+:\d+) ([^ ]+) ([^ ]+) ([^ ]+) (?:[^ ]+ )*?- ([^ ]+) ([^ ]*) (.*)$/s;

/** Takes the file's bytes, one to a character. */
export function parseMountinfo(raw: string): Mount[] {
  return raw
    .split('\n')
    .filter(Boolean)
    .map((line) => {
      const [, id, parentId, device, root = '', path = '', flags = '', fstype = '', source = '', options = ''] =
        LINE.exec(line) ?? [];
      if (device === undefined) throw new Failure(`cannot parse the mount table's line ${quoted(line)}`);
      return {
        id: Number(id),
        parentId: Number(parentId),
        device,
        root: fromRaw(unescapeOctal(root)),
        path: fromRaw(unescapeOctal(path)),
        rawPath: unescapeOctal(path),
        fstype: fromRaw(unescapeOctal(fstype)),
        source: fromRaw(unescapeOctal(source)),
        isReadOnly: [flags, options].some((list) => /^ro(,|$)/.test(list)),
        flags: flags.split(','),
        options: parseMountOptions(options),
      };
    });
}

function parseMountOptions(text: string): Map<string, string> {
  return new Map(text.split(',').map((option) => [option.replace(/=.*/s, ''), /=(.*)/s.exec(option)?.[1] ?? '']));
}

export function unescapeOctal(text: string): string {
  return text.replace(/\\([0-3][0-7]{2})/g, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 8)));
}

export const fromRaw = (raw: string): string => Buffer.from(raw, 'latin1').toString();
export const toRaw = (text: string): string => Buffer.from(text).toString('latin1');
