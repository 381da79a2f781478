import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { hasCloudHelper, isBind, isExpected, type MountDefinition } from '../reading/definitions.ts';
import { isSameSource } from '../reading/sources.ts';
import { joinNotes } from '../status.ts';

/** The source of any other type, such as FUSE, is whatever its daemon likes to show. */
const TYPES_WITH_SOURCES = ['nfs', 'nfs4', 'cifs', 'smb3'];

export interface Mismatch {
  /** With `kind` undefined, only a remark. */
  detail: string;
  kind?: 'source' | 'read-only';
}

export interface SourceFacts {
  addressesOf(host: string): Promise<string[] | undefined>;
  /** What mount(8) was asked to mount there. */
  sourceAsGiven(path: string): Promise<string | undefined>;
}

export interface FstabFacts extends SourceFacts {
  /** False if pid 1 has this mount read-only too. */
  mayBeSandboxed?(mount: Mount): boolean;
}

/** Of the lines that are mounted at boot, the last ends up on top. A `noauto` line is a spare, which may be mounted instead. */
export async function compareWithLines(mount: Mount, lines: MountDefinition[], facts: FstabFacts) {
  const allowed = [...lines.filter(isExpected).slice(-1), ...lines.filter((line) => !isExpected(line))];
  const results = await Promise.all(allowed.map((line) => compareWithFstab(mount, line, facts)));
  return results.find(({ kind }) => !kind) ?? results.find(({ kind }) => kind === 'read-only') ?? results[0];
}

/** How a mount differs from its line in fstab. */
export async function compareWithFstab(mount: Mount, entry: MountDefinition, facts: FstabFacts): Promise<Mismatch> {
  const showsItsSource = !isBind(entry) && !hasCloudHelper(entry) && TYPES_WITH_SOURCES.includes(mount.fstype);
  const isSame = !showsItsSource || (await hasSource(mount, entry.source, facts));
  if (isSame === false) return { kind: 'source', detail: `fstab wants ${entry.source} here` };
  const doubt =
    isSame === undefined && `whether it is fstab's ${entry.source} is unknown, since a name could not be looked up`;
  const wantsReadOnly = entry.options.findLast((option) => option === 'ro' || option === 'rw') === 'ro';
  // A bind mount is read-only whenever what it is bound from is.
  if (!mount.isReadOnly || wantsReadOnly || isBind(entry))
    return { detail: joinNotes(wantsReadOnly && !mount.isReadOnly && 'writable, though fstab says ro', doubt) };
  // A sandbox such as ProtectSystem=strict (systemd.exec(5)) sets the flag of its own copy,
  // and leaves the file system's options alone.
  if (!mount.options.has('ro') && facts.mayBeSandboxed?.(mount))
    return { detail: joinNotes('read-only from here, as in a sandbox', doubt) };
  return { kind: 'read-only', detail: joinNotes('mounted read-only, but fstab wants it writable', doubt) };
}

/** Undefined if a name could not be looked up. */
export async function hasSource(mount: Mount, wanted: string, facts: SourceFacts): Promise<boolean | undefined> {
  const isSame = await isSameSource(wanted, mount, facts.addressesOf);
  if (isSame) return true;
  const source = await facts.sourceAsGiven(mount.path);
  return (source !== undefined && (await isSameSource(wanted, { ...mount, source }, facts.addressesOf))) || isSame;
}
