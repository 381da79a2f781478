import { describeError } from '../diag/errors.ts';
import { shortDigest } from '../text/digest.ts';
import { formatDuration } from '../text/duration.ts';
import { SourceDown } from './server.ts';
import { readStored, ssshPath, writeStored } from './store.ts';

const FRESH_MS = 300_000;

/** `refresh` asks the source whatever the cache holds; `cache-only` never does. */
export type CacheMode = 'normal' | 'refresh' | 'cache-only';

export class ListCache {
  /** Set once an old list has stood in, so that the rest of this run need not wait for the source again. */
  outage: SourceDown | undefined;
  readonly #warned = new Set<string>();
  readonly #mode: CacheMode;
  readonly #warn: (message: string) => void;

  constructor(mode: CacheMode, warn: (message: string) => void) {
    this.#mode = mode;
    this.#warn = warn;
  }

  /** A fresh list is used if `suffices` accepts it. While the source is down, any old one is. */
  async get<List>(
    scope: string,
    fetch: () => Promise<List>,
    { suffices = (_: List): boolean => true, storable = (list: List) => list } = {},
  ): Promise<List> {
    const path = ssshPath('cache', `${shortDigest(scope)}.json`);
    const cached = this.#mode === 'refresh' ? undefined : readStored<{ fetchedAt: number; list: List }>(path, scope);
    const ageMs = Date.now() - (cached?.fetchedAt ?? 0);
    if (cached?.list && (this.#mode === 'cache-only' || (ageMs >= 0 && ageMs < FRESH_MS && suffices(cached.list))))
      return cached.list;
    if (this.#mode === 'cache-only') throw new SourceDown('nothing is cached');
    let list: List;
    try {
      list = await fetch();
    } catch (error) {
      if (!(error instanceof SourceDown && cached?.list && suffices(cached.list))) throw error;
      this.outage = error;
      const age = ageMs >= 0 ? `${formatDuration(ageMs)} ago` : 'an unknown time';
      const roughAge = age.replace(/(?<=m)\d+s/, '');
      if (!this.#warned.has(roughAge)) this.#warn(`${describeError(error)}; using the list from ${age}`);
      this.#warned.add(roughAge);
      return cached.list;
    }
    await writeStored(path, scope, { fetchedAt: Date.now(), list: storable(list) }).catch((error) =>
      this.#warn(`${describeError(error)}; the list is not cached`),
    );
    return list;
  }
}
