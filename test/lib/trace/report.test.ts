import assert from 'node:assert/strict';
import { test } from 'node:test';
import { buildReport } from '../../../lib/trace/report.ts';

const NOTHING = { watchedMs: 5000, stacks: [], held: [], lost: 0, notes: [] };
const selectors = Array.from({ length: 9 }, (_, fd) => ({ fd, link: 'anon_inode:[eventpoll]' }));
const notesOf = (seen, after) => buildReport(7, { name: 'jvm' }, { ...NOTHING, ...seen }, { before: [], after }).notes;

test('what a trace could not see is stated', () => {
  assert.deepEqual(notesOf({}, []), []);
  assert.deepEqual(notesOf({ lost: 3 }, []), ['3 openings were not recorded, so the counts may be too low']);
  assert.deepEqual(notesOf({}, selectors), ['9 new epoll instances were opened where this tracer does not see']);
});

test('what was opened unseen during the trace is not called older, and what came before or after is not unseen', () => {
  const reportOf = (meanwhile) => buildReport(7, { name: 'jvm' }, NOTHING, { before: [], after: selectors, meanwhile });
  assert.match(reportOf(new Set([1, 2, 3])).diagnosis, /during the trace, 3 new epoll instances were opened where/);
  assert.match(reportOf(new Set()).diagnosis, /older leaks cannot be traced/);
  assert.deepEqual(reportOf(new Set()).notes, []);
});

test('a trace that finds nothing in a master points to its workers', () => {
  const { diagnosis } = buildReport(7, { name: 'native' }, NOTHING, { before: [], after: [], children: [8, 9] });
  assert.match(diagnosis, /^no code was seen.* look at pid 8, 9$/);
});

function reportOn(state, origin = 'application') {
  const opener = { frames: [{ module: '/bin/proxy', offset: 16, origin }], released: 0, longestHoldMs: 0 };
  const after = [3, 4].map((fd) => ({ fd, link: `socket:[${fd}]`, socket: { protocol: 'TCP', state } }));
  const held = after.map(({ fd, link }) => ({ fd, link, idleMs: 4000, opener, wasUsed: false }));
  const seen = { ...NOTHING, stacks: [opener], held, withoutLines: ['/bin/proxy'] };
  return buildReport(7, { name: 'native' }, seen, { before: [], after });
}

test('live connections are not called a leak outright', () => {
  assert.match(reportOn('ESTABLISHED').diagnosis, /may be kept alive on purpose$/);
  assert.match(reportOn('CLOSE_WAIT').diagnosis, /did not close them$/);
});

test('addr2line is advised only for an offset in the application that is blamed', () => {
  assert.match(reportOn('CLOSE_WAIT').notes.join(), /no debug information for proxy/);
  assert.doesNotMatch(reportOn('CLOSE_WAIT', 'library').notes.join(), /addr2line/);
  assert.deepEqual(notesOf({ withoutLines: ['/bin/proxy'] }, []), []);
});
