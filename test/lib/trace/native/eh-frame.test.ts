import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { ARM64, X86_64 } from '../../../../lib/trace/native/architecture.ts';
import { UnwindTable } from '../../../../lib/trace/native/eh-frame.ts';
import { damage, elfOf, readDamaged } from '../../../support/elf.ts';
import { testNeeding } from '../../../support/needs.ts';
import { mustRun } from '../../../support/processes.ts';
import { forAll } from '../../../support/property.ts';

const test = testNeeding('readelf', () => process.arch !== 'x64' && 'amd64');
const LIBC = /\/\S+\/libc\.so\.6/.exec(readFileSync('/proc/self/maps', 'utf8'))?.[0];
const ARM64_LIBC = '/usr/aarch64-linux-gnu/lib/libc.so.6';

/** The rows that readelf works out for a library, each as an object by the names of its columns. */
async function readRows(path) {
  const listing = await mustRun(['readelf', '--debug-dump=frames-interp,no-follow-links', path]);
  const cellsOf = (row) =>
    row
      .replaceAll(/ \(\w+\)/g, '')
      .trim()
      .split(/ +/);
  return listing
    .split('\n\n')
    .filter((text) => text.includes(' FDE '))
    .flatMap((entry) => {
      const [title, heading = '', ...rows] = entry.trim().split('\n');
      const named = rows.map((row) => Object.fromEntries(cellsOf(row).map((cell, at) => [cellsOf(heading)[at], cell])));
      return named.filter(({ LOC }) => !title.endsWith(`..${LOC}`));
    });
}

for (const [architecture, path, names] of [
  [X86_64, LIBC, { sp: 'rsp', bp: 'rbp' }],
  [ARM64, ARM64_LIBC, { sp: 'sp', bp: 'x29' }],
]) {
  const needs = [() => !existsSync(path) && path];
  test(
    `every rule in the table of ${architecture.name}'s C library is the one that readelf works out`,
    needs,
    async () => {
      const table = new UnwindTable(
        elfOf(readFileSync(path), architecture.elfMachine).section('.eh_frame'),
        architecture,
      );
      const saved = (text) => (/^c[-+]/.test(text) ? Number(text.slice(1)) : undefined);
      const numberOrNot = (value) => (typeof value === 'number' ? value : undefined);
      const rows = await readRows(path);
      for (const row of rows) {
        const [, base, offset] = new RegExp(`^(${names.sp}|${names.bp})([-+]\\d+)$`).exec(row.CFA) ?? [];
        const rule = table.ruleFor(Number.parseInt(row.LOC, 16));
        assert.deepEqual(
          rule && [names[rule.base], rule.offset, numberOrNot(rule.returnAddress), numberOrNot(rule.bp)],
          base && [base, Number(offset), saved(row.ra), saved(row[names.bp])],
          row.LOC,
        );
      }
      assert.ok(rows.length > 10_000);
    },
  );
}

test('a damaged table is read or refused by name', async () => {
  const { address, bytes: whole } = elfOf(readFileSync(LIBC)).section('.eh_frame');
  const bytes = whole.subarray(0, 2048);
  await forAll(damage(bytes.length), (changes) =>
    readDamaged(bytes, changes.slice(0, 6), () => {
      const table = new UnwindTable({ address, bytes });
      for (let at = 0x20000; at < 0x30000; at += 61) table.ruleFor(at);
    }),
  );
});
