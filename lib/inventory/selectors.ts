import { UsageError } from '../diag/errors.ts';
import { groupBy } from '../text/collections.ts';
import { matchesGlob } from '../text/glob.ts';
import { quoted } from '../text/printable.ts';
import { didYouMean } from '../text/suggest.ts';
import { labelServers, longLabel } from './labels.ts';
import type { Server } from './server.ts';

export type Term = { text: string; isExclusion: boolean } & (
  | { kind: 'indexes'; from: number; to: number }
  | { kind: 'name'; glob: string }
  | { kind: 'tag'; key: string; glob: string }
);

export interface Selection {
  /** In the inventory's order. */
  servers: Server[];
  /** Those that were asked for by index. */
  indexed: Set<Server>;
}

/** What the last list showed at an index. Throws if there is no list to go by. */
export type ShownAt = (index: number) => { id: string; name: string } | undefined;

/** `3`, `3-7`, `1,4`, `web*`, `role=db`; a leading `!` or `^` excludes. */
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
  return body.split(',').flatMap((text): Term[] => {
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
  const labels = labelServers(servers);
  const byId = new Map(servers.map((server) => [server.id, server]));
  const matches = new Map(
    terms.map((term) => {
      const found = term.kind === 'indexes' ? atIndexes(term, byId, shownAt) : matching(term, servers, labels);
      if (found.length > 0 || term.kind === 'indexes') return [term, new Set(found)];
      const problem = `no server matches ${quoted(term.text)}${didYouMean(
        term.text,
        servers.slice(0, 2000).map(({ name }) => name),
      )}`;
      // Also for an exclusion: misspelt, it would let through the very server that it was to spare.
      throw new UsageError(`${problem}; see sssh list`);
    }),
  );
  const inAny = (some: Term[], server: Server) => some.some((term) => matches.get(term)?.has(server));
  const wanted = terms.filter(({ isExclusion }) => !isExclusion);
  const demands = [...groupBy(wanted, (term) => (term.kind === 'tag' ? term.key.toLowerCase() : '')).values()];
  const exclusions = terms.filter(({ isExclusion }) => isExclusion);
  const chosen = servers.filter((server) => demands.every((some) => inAny(some, server)) && !inAny(exclusions, server));
  if (chosen.length === 0 && terms.length > 0)
    throw new UsageError('together, the selectors leave no server; see sssh list');
  const byIndex = wanted.filter(({ kind }) => kind === 'indexes');
  return { servers: chosen, indexed: new Set(chosen.filter((server) => inAny(byIndex, server))) };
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

function matching(term: Exclude<Term, { kind: 'indexes' }>, servers: Server[], labels: Map<Server, string>): Server[] {
  const found = servers.filter((server) => fits(term, server, labels));
  const labelled = term.kind === 'name' ? found.find((server) => labels.get(server) === term.glob) : undefined;
  if (!labelled) return found;
  // A label is offered as the way to name one server, so only a real namesake shares it.
  const hasThatName = ({ name, aliases }: Server) => name === term.glob || aliases.includes(term.glob);
  return labelled.name === term.glob ? found.filter(hasThatName) : [labelled];
}

function fits(term: Exclude<Term, { kind: 'indexes' }>, server: Server, labels: Map<Server, string>): boolean {
  if (term.kind === 'tag')
    return valuesOf(server, term.key.toLowerCase()).some((value) => matchesGlob(term.glob, value));
  const { id, name, aliases, publicAddress, privateAddress } = server;
  if (!/[*?]/.test(term.glob))
    return [name, labels.get(server), longLabel(server), id, publicAddress, privateAddress, ...aliases].includes(
      term.glob,
    );
  // A glob never meets ids, which are random: db* would now and then take in a web server.
  const candidates =
    /^[\d.*?]+$/.test(term.glob) && term.glob.includes('.') ? [name, publicAddress, privateAddress] : [name];
  return candidates.some((candidate) => candidate !== undefined && matchesGlob(term.glob, candidate));
}

function valuesOf({ id, name, status, groups = [], tags, variables }: Server, key: string): string[] {
  const builtIn = new Map([
    ['id', [id]],
    ['name', [name]],
    ['status', [status, status.toLowerCase()]],
    ['group', groups],
  ]);
  const own = Object.entries({ ...variables, ...tags }).flatMap(([tag, value]) =>
    tag.toLowerCase() === key ? value : [],
  );
  return [...(builtIn.get(key) ?? []), ...own];
}
