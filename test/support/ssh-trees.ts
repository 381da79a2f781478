// Seeded pairs of a source tree and a destination that exists already, and all that can be seen of a tree afterwards.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { fc } from './property.ts';

const NAMES = ['a', 'b c', '-rf', '$(x)', "it's", 'é', '\xff\xfe', 'two\nlines', '*', '.dot', 'back\\slash', '!', '~'];
const LINKS = ['link', 'dangling'];
/** Around the size that goes in one request. */
const size = fc.constantFrom(0, 1, 100, 5000, 130_560, 130_561, 400_000);
const owner = fc.constantFrom('user', 'user', 'user', 'other');
const group = fc.constantFrom('user', 'other');
const sometimes = fc.constantFrom(false, false, true);

const oldFile = fc.record({
  kind: fc.constantFrom('file', 'file', 'hard link', 'mount', 'mounted', 'link', 'dangling'),
  size,
  mode: fc.constantFrom(0o600, 0o640, 0o644, 0o666, 0o444, 0o200, 0o755, 0o4755),
  owner,
  group,
  hasAcl: sometimes,
});
const oldFolder = fc.record({
  kind: fc.constantFrom('folder', 'folder', 'link'),
  mode: fc.constantFrom(0o755, 0o700, 0o555, 0o2775, 0o1777),
  owner,
  group,
  hasAcl: sometimes,
});
const file = fc.record({
  size,
  mode: fc.constantFrom(0o600, 0o644, 0o664, 0o777, 0o444, 0o4755, 0o2711),
  old: fc.option(oldFile, { freq: 4, nil: undefined }),
});
const named = (entry, minLength, maxLength) =>
  fc.uniqueArray(fc.tuple(fc.constantFrom(...NAMES), entry), { selector: ([name]) => name, minLength, maxLength });
const folder = (depth) =>
  fc.record({
    mode: fc.constantFrom(0o755, 0o750, 0o777, 0o555, 0o2775, 0o1777),
    old: fc.option(oldFolder, { freq: depth === 0 ? 12 : 3, nil: undefined }),
    entries: depth === 2 ? named(file, 0, 3) : named(fc.oneof(file, file, folder(depth + 1)), depth === 0 ? 9 : 2, 12),
  });

export const anyTree = folder(0);

const bytes = (path) => Buffer.from(path, 'latin1');
/** A tool is given the open file, since an argument must be UTF-8. */
function onFiles(command, ...paths) {
  const open = paths.map((path) => fs.openSync(bytes(path)));
  const names = open.map((_, at) => `/proc/self/fd/${3 + at}`);
  execFileSync(command[0], [...command.slice(1), ...names], { stdio: ['ignore', 'ignore', 'inherit', ...open] });
  for (const fd of open) fs.closeSync(fd);
}

/** Makes `root/site`, and lists its entries with their paths from `root`. */
export function makeSource(root, tree) {
  const listed = [];
  const make = (path, entry) => {
    const full = bytes(`${root}/${path}`);
    listed.push({ path, ...entry });
    if (entry.entries) fs.mkdirSync(full, { recursive: true });
    else fs.writeFileSync(full, Buffer.alloc(entry.size, `new ${listed.length};`));
    for (const [name, child] of entry.entries ?? []) make(`${path}/${name}`, child);
    fs.utimesSync(full, 1e9, 1e9 + listed.length);
  };
  make('site', tree);
  return listed;
}

/** Makes what is in `root` before the copy. What links and mounts lead to lies beside `site`. Gives the paths that exist. */
export function makeDestination(root, tree, { uid, hasLinks }) {
  const made = new Map();
  let count = 0;
  const kindOf = ({ kind }) => (hasLinks || !LINKS.includes(kind) ? kind : 'plain');
  const link = (path, aside) => {
    const isRelative = path.split('/').length === 2 && !made.get('site').isLink;
    fs.symlinkSync(isRelative ? aside.replace(root, '..') : aside, bytes(`${root}/${path}`));
  };
  const make = (path, { old, entries }) => {
    if (!old) return;
    const kind = kindOf(old);
    const [here, aside] = [`${root}/${path}`, `${root}/aside-${count++}`];
    const real = [...LINKS, 'mount'].includes(kind) ? aside : here;
    if (LINKS.includes(kind)) link(path, aside);
    if (kind === 'dangling') return;
    if (entries) fs.mkdirSync(bytes(real));
    else fs.writeFileSync(bytes(real), Buffer.alloc(old.size, 'old;'));
    made.set(path, { isLink: kind === 'link' });
    for (const [name, child] of entries ?? []) make(`${path}/${name}`, child);
    setRights(real, old, { uid, isFolder: entries !== undefined });
    addSecondName(kind, real, real === here ? aside : here);
  };
  fs.mkdirSync(root);
  fs.chownSync(root, uid, uid);
  make('site', tree);
  return made;
}

function setRights(path, { owner, group, hasAcl, mode }, { uid, isFolder }) {
  fs.chownSync(bytes(path), ...[owner, group].map((who) => (who === 'user' ? uid : 4242)));
  if (hasAcl) onFiles(['setfacl', '-m', isFolder ? 'd:u:4243:rwx,d:o::-' : 'u:4243:rw'], path);
  fs.chmodSync(bytes(path), mode);
}

function addSecondName(kind, real, second) {
  if (kind === 'hard link') fs.linkSync(bytes(real), bytes(second));
  if (kind !== 'mount' && kind !== 'mounted') return;
  fs.writeFileSync(bytes(second), '');
  onFiles(['mount', '--no-canonicalize', '--bind'], real, second);
}

/** A line for each path. A time shows only if it is a source's. */
export function describeTree(root) {
  const lines = [];
  const visit = (path) => {
    const full = bytes(`${root}/${path}`);
    const stats = fs.lstatSync(full);
    const content = stats.isSymbolicLink()
      ? fs.readlinkSync(full, 'latin1').replace(root, '')
      : stats.isFile() && `${stats.size} ${createHash('md5').update(fs.readFileSync(full)).digest('hex')}`;
    const time = stats.mtimeMs < 1.1e12 && stats.mtimeMs;
    lines.push(JSON.stringify([path, stats.mode.toString(8), stats.uid, stats.gid, stats.nlink, time, content]));
    for (const name of stats.isDirectory() ? fs.readdirSync(full, 'latin1') : []) visit(`${path}/${name}`);
  };
  visit('.');
  const acls = execFileSync('getfacl', ['-RPsn', '.'], { cwd: root, encoding: 'latin1' });
  return [...lines, ...acls.split('\n\n')].sort();
}
