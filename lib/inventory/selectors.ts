import { UsageError } from '../diag/errors.ts';
import { groupBy } from '../text/collections.ts';
import { quoted } from '../text/printable.ts';
import { Matcher } from './matcher.ts';
import { splitList } from './ranges.ts';
import type { Server } from './server.ts';
import type { Term } from './term.ts';

export interface Selection {
  /** In the inventory's order. */
  servers: Server[];
  /** Those that were asked for by index. */
  indexed: Set<Server>;
}

/** What the last list showed at an index. Throws if there is no list to go by. */
export type ShownAt = (index: number) => { id: string; name: string } | undefined;

/** `3`, `3-7`, `1,4`, `web*`, `web[01-10]`, `role=db`; a leading `!` or `^` excludes. */
export function parseSelector(word: string): Term[] {
  const isExclusion = /^[!^]/.test(word);
  const body = word.slice(isExclusion ? 1 : 0);
  const [, key, value] = /^([^=,]+)=(.*)$/s.exec(body) ?? [];
  if (key !== undefined && value !== undefined) {
    return value.split(',').map((glob) => {
      if (glob.includes('='))
        throw new UsageError(`${quoted(word)} holds several tags; give each as a word of its own`);
      return { text: `${key}=${glob}`, isExclusion, kind: 'tag', key, glob };
    });
  }
  return splitList(body).flatMap((text): Term[] => {
    if (text.trim() === '')
      throw new UsageError(`the selector ${quoted(word)} is or holds an empty name; is a variable unset?`);
    if (/^[!^]|=/.test(text)) throw new UsageError(`in ${quoted(word)}, give ${quoted(text)} as a word of its own`);
    const [, from, to = from] = /^(\d+)(?:-(\d+))?$/.exec(text) ?? [];
    if (from === undefined) return [{ text, isExclusion, kind: 'name', glob: text }];
    if (Number(to) < Number(from)) throw new UsageError(`the range ${text} runs backwards; write ${to}-${from}`);
    return [{ text, isExclusion, kind: 'indexes', from: Number(from), to: Number(to) }];
  });
}

/** Indexes and names add up; each tag key then narrows; exclusions come last. With none of the first, all are taken. */
export function select(servers: Server[], terms: Term[], shownAt: ShownAt): Selection {
  const matcher = new Matcher(servers);
  const byId = new Map(servers.map((server) => [server.id, server]));
  const matches = new Map(
    terms.map((term) => [term, term.kind === 'indexes' ? atIndexes(term, byId, shownAt) : matcher.matching(term)]),
  );
  const inAny = (some: Term[]) => new Set(some.flatMap((term) => matches.get(term) ?? []));
  const wanted = terms.filter(({ isExclusion }) => !isExclusion);
  const demands = [...groupBy(wanted, (term) => (term.kind === 'tag' ? term.key.toLowerCase() : '')).values()].map(
    inAny,
  );
  const excluded = inAny(terms.filter(({ isExclusion }) => isExclusion));
  const chosen = servers.filter((server) => demands.every((some) => some.has(server)) && !excluded.has(server));
  if (chosen.length === 0 && terms.length > 0)
    throw new UsageError('together, the selectors leave no server; see sssh list');
  const byIndex = inAny(wanted.filter(({ kind }) => kind === 'indexes'));
  return { servers: chosen, indexed: new Set(chosen.filter((server) => byIndex.has(server))) };
}

function atIndexes(
  { from, to, isExclusion }: Term & { kind: 'indexes' },
  byId: Map<string, Server>,
  shownAt: ShownAt,
): Server[] {
  const found: Server[] = [];
  for (let index = from; index <= to; index++) {
    const shown = shownAt(index);
    if (!shown) throw new UsageError(`the last list showed no server at ${index}; run sssh list`);
    const server = byId.get(shown.id);
    if (server) found.push(server);
    else if (!isExclusion)
      throw new UsageError(
        `the server that the last list showed at ${index}, ${shown.name} (${shown.id}), is gone; run sssh list`,
      );
  }
  return found;
}
