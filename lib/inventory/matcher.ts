import { UsageError } from '../diag/errors.ts';
import { append } from '../text/collections.ts';
import { matchesGlob } from '../text/glob.ts';
import { printable, quoted } from '../text/printable.ts';
import { didYouMean } from '../text/suggest.ts';
import { labelServers, longLabel } from './labels.ts';
import { rangeExpander } from './ranges.ts';
import type { Server } from './server.ts';
import type { Term } from './term.ts';

/** Finds the servers that a name, a group or a tag stands for. */
export class Matcher {
  readonly #servers: Server[];
  readonly #labels: Map<Server, string>;
  readonly #expand = rangeExpander();
  #byName: Map<string | undefined, Server[]> | undefined;
  #byGroup: Map<string, Server[]> | undefined;

  constructor(servers: Server[]) {
    this.#servers = servers;
    this.#labels = labelServers(servers);
  }

  /** Throws if there is none, also for an exclusion: misspelt, it would let through the server that it was to spare. */
  matching(term: Exclude<Term, { kind: 'indexes' }>): Server[] {
    if (term.kind === 'tag') {
      const fits = (server: Server) =>
        valuesOf(server, term.key.toLowerCase()).some((value) => matchesGlob(term.glob, value));
      return this.#someOrThrow(this.#servers.filter(fits), term.text);
    }
    // A server may have brackets in its name.
    const literal = this.#named(term.glob);
    if (literal.length > 0) return literal;
    const pattern = term.glob.trim();
    this.#refuseSlice(pattern);
    return this.#expand(pattern).flatMap((name) => {
      const named = this.#named(name);
      return this.#someOrThrow(named.length > 0 ? named : this.#inGroup(name), name);
    });
  }

  #inGroup(name: string): Server[] {
    this.#byGroup ??= this.#indexGroups();
    return this.#byGroup.get(name) ?? [];
  }

  #indexGroups(): Map<string, Server[]> {
    const byGroup = new Map<string, Server[]>();
    for (const server of this.#servers) for (const group of server.groups ?? []) append(byGroup, group, server);
    return byGroup;
  }

  /** To Ansible, `web[1:2]` is the second and third server of the group web. Nobody pads such a place with zeros. */
  #refuseSlice(pattern: string): void {
    const [, group = '', from, to] = /^(.+)\[(0|[1-9]\d*):(\d+)\]$/.exec(pattern) ?? [];
    if (this.#inGroup(group).length === 0) return;
    throw new UsageError(
      `${quoted(pattern)} may mean a part of the group ${quoted(group)}; name the servers, as in ${printable(group)}[${from}-${to}]`,
    );
  }

  #named(glob: string): Server[] {
    if (/[*?]/.test(glob)) return this.#servers.filter((server) => fitsGlob(glob, server));
    this.#byName ??= this.#index();
    const found = this.#byName.get(glob) ?? [];
    const labelled = found.find((server) => this.#labels.get(server) === glob);
    if (!labelled) return found;
    // A label is offered as the way to name one server, so only a real namesake shares it.
    const hasThatName = ({ name, aliases }: Server) => name === glob || aliases.includes(glob);
    return labelled.name === glob ? found.filter(hasThatName) : [labelled];
  }

  #index(): Map<string | undefined, Server[]> {
    const byName = new Map<string | undefined, Server[]>();
    for (const server of this.#servers) {
      const { id, name, aliases, publicAddress, privateAddress } = server;
      const names = [name, this.#labels.get(server), longLabel(server), id, publicAddress, privateAddress, ...aliases];
      for (const one of new Set(names)) append(byName, one, server);
    }
    return byName;
  }

  #someOrThrow(found: Server[], text: string): Server[] {
    if (found.length > 0) return found;
    const names = [...new Set(this.#servers.slice(0, 2000).flatMap(({ name, groups = [] }) => [name, ...groups]))];
    throw new UsageError(`no server matches ${quoted(text)}${didYouMean(text, names)}; see sssh list`);
  }
}

/** A glob never meets ids, which are random: db* would now and then take in a web server. */
function fitsGlob(glob: string, { name, publicAddress, privateAddress }: Server): boolean {
  const isForAddresses = /^[\d.*?]+$/.test(glob) && glob.includes('.');
  const candidates = isForAddresses ? [name, publicAddress, privateAddress] : [name];
  return candidates.some((candidate) => candidate !== undefined && matchesGlob(glob, candidate));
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
