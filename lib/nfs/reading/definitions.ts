import { posix } from 'node:path';
import { readUserFileIfPresent } from '../../cli/user-file.ts';
import { locateOnHost } from '../../proc/containers/host-files.ts';
import { fromRaw, toRaw, unescapeOctal } from '../../proc/mounts/mountinfo.ts';
import { mountUnitName } from '../../service/systemd/mount-units.ts';

/** How a mount is made: a line of fstab, or a systemd mount unit. */
export interface MountDefinition {
  source: string;
  path: string;
  fstype: string;
  options: string[];
}

export interface Fstab {
  entries: MountDefinition[];
  /** Lines that mount(8) would skip too. */
  badLines: { line: number; fields: string[] }[];
}

export const FSTAB = '/etc/fstab';
const UTAB = '/run/mount/utab';
/** Amazon's efs-utils, Azure's AZNFS and Oracle's oci-fss-utils, with the types that the kernel then shows. */
const CLOUD_HELPERS = new Map([
  ['efs', ['nfs4']],
  ['aznfs', ['nfs', 'nfs4']],
  ['oci-fss', ['nfs']],
]);
/** From "Unit file load path" in systemd.unit(5). */
const UNIT_FOLDERS = [
  '/etc/systemd/system',
  '/run/systemd/transient',
  '/run/systemd/system',
  '/run/systemd/generator',
  '/usr/local/lib/systemd/system',
  '/lib/systemd/system',
];

export async function readFstab(path = FSTAB): Promise<Fstab | undefined> {
  const file = await readUserFileIfPresent(path === FSTAB ? await locateOnHost(path) : path, { anyBytes: true });
  return file && parseFstab(file.text);
}

// fstab(5):
// filer:/srv/my\040data  /mnt/data  nfs  hard,noauto,x-systemd.automount  0 0
export function parseFstab(text: string): Fstab {
  const fstab: Fstab = { entries: [], badLines: [] };
  for (const [at, line] of text.split('\n').entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const fields = line
      .trim()
      .split(/[ \t]+/)
      .map(unescapeField);
    const [source = '', path = '', fstype, options = 'defaults', dump = '0'] = fields;
    if (fstype === undefined || !/^[\d#]/.test(dump)) fstab.badLines.push({ line: at + 1, fields });
    else if (path.startsWith('/'))
      fstab.entries.push({ source, path: posix.resolve(path), fstype, options: options.split(',') });
  }
  return fstab;
}

export function isExpected({ options }: MountDefinition): boolean {
  return !options.includes('noauto') || options.includes('x-systemd.automount');
}

export function isBind({ options }: MountDefinition): boolean {
  return options.includes('bind') || options.includes('rbind');
}

/** Its helper turns the source into another, often that of a TLS tunnel on this host, and mounts that as NFS. */
export function hasCloudHelper({ fstype }: Pick<MountDefinition, 'fstype'>): boolean {
  return CLOUD_HELPERS.has(fstype);
}

/** The types that mount(8) may give it. For `auto`, mount goes by the form of the source. */
export function typesOf({ fstype, source }: Pick<MountDefinition, 'fstype' | 'source'>): string[] {
  if (fstype !== 'auto') return [...fstype.split(','), ...(CLOUD_HELPERS.get(fstype) ?? [])];
  if (source.startsWith('//')) return ['cifs'];
  return /^[^/=]+:\//.test(source) ? ['nfs', 'nfs4'] : [];
}

/** From a unit's text, where a later setting wins; see systemd.mount(5). */
export function parseMountUnit(text: string, path: string): MountDefinition {
  const setting = (name: string) =>
    [...text.matchAll(new RegExp(`^\\s*${name}\\s*=(.*)$`, 'gm'))].at(-1)?.[1]?.trim().replaceAll('%%', '%') ?? '';
  return {
    source: setting('What'),
    path,
    fstype: setting('Type') || 'auto',
    options: (setting('Options') || 'defaults').split(','),
  };
}

/** What an automount would mount, if its unit is in one of the usual folders. */
export async function readMountUnit(path: string): Promise<MountDefinition | undefined> {
  for (const folder of UNIT_FOLDERS) {
    const file = await readHostsFile(`${folder}/${mountUnitName(path)}`);
    if (file) return parseMountUnit(file.text, path);
  }
  return undefined;
}

/** By mount point, the source that mount(8) was given. NFSv4 follows the server's links, and then shows where they led. */
export async function readSourcesAsGiven(): Promise<Map<string, string>> {
  const file = await readHostsFile(UTAB);
  return parseUtab(file?.text ?? '');
}

// mnt_parse_utab_line, in util-linux's libmount/src/tab_parse.c:
// SRC=filer:/srv/link TARGET=/mnt/data ROOT=/ ATTRS=vers=4.2,addr=10.0.0.1
export function parseUtab(text: string): Map<string, string> {
  const lines = [...text.matchAll(/(?:^| )SRC=(\S+) TARGET=(\S+)/gm)];
  return new Map(lines.map(([, source = '', path = '']) => [unescapeField(path), unescapeField(source)]));
}

function readHostsFile(path: string) {
  return locateOnHost(path)
    .then((located) => readUserFileIfPresent(located, { anyBytes: true }))
    .catch(() => undefined);
}

function unescapeField(field: string): string {
  return fromRaw(unescapeOctal(toRaw(field)));
}
