import { sharesHostNetwork } from '../../proc/containers/host.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { readNfsVolumesIfVisible } from '../../proc/mounts/nfs-volumes.ts';
import { groupBy } from '../../text/collections.ts';
import type { Finding } from '../deciding/classify.ts';
import type { Circumstances } from '../deciding/hints.ts';
import { compareWithLines, type Mismatch } from '../deciding/mismatch.ts';
import type { Call } from '../probe/protocol.ts';
import { hasCloudHelper, type MountDefinition, readSourcesAsGiven } from '../reading/definitions.ts';
import type { MountView, Place } from '../reading/mount-view.ts';
import { describeServer, isLocalTunnel, isLoopback, type Servers, serverOf } from '../reading/servers.ts';
import { canonicalAddress, parseSource } from '../reading/sources.ts';
import type { Traffic } from '../stats/traffic.ts';

/** One check's questions to everything but the mounts: their servers, fstab and the kernel's counters. */
export class Inquiry {
  readonly traffic: Traffic;
  readonly #servers: Servers;
  readonly #view: MountView;
  readonly #fstab: Map<string, MountDefinition[]>;
  #sourcesAsGiven: Promise<Map<string, string>> | undefined;
  #devicesOnOurNetwork: Set<string> | undefined;

  constructor(servers: Servers, traffic: Traffic, view: MountView, fstab: MountDefinition[]) {
    this.#servers = servers;
    this.traffic = traffic;
    this.#view = view;
    this.#fstab = groupBy(fstab, ({ path }) => path);
  }

  /** So that the answers are in by the deadline. */
  startPinging(place: Place | undefined, call: Call | undefined): void {
    if (place) void this.#askServer(place, call);
  }

  /** So that names are looked up beside the probes, and not after them. */
  async startComparing(places: Place[]): Promise<void> {
    if (this.#fstab.size > 0) await Promise.all(places.map((place) => this.compareWithFstab(place)));
  }

  /** `entry` is a line whose path led to this mount through a link. */
  async compareWithFstab({ mount, pid }: Place, entry?: MountDefinition): Promise<Mismatch | undefined> {
    const lines = pid === undefined ? this.#fstab.get(entry?.path ?? mount.path) : undefined;
    if (!lines) return undefined;
    return compareWithLines(mount, lines, {
      addressesOf: (host) => this.#servers.addressesOf(host),
      sourceAsGiven: async (path) => (await (this.#sourcesAsGiven ??= readSourcesAsGiven())).get(path),
      mayBeSandboxed: ({ path, device }) => {
        const original = this.#view.tableOf(1).at(path);
        return original?.device !== device || !original.isReadOnly;
      },
    });
  }

  async circumstancesOf(place: Place, { status, call }: Finding): Promise<Circumstances> {
    const server = serverOf(place.mount);
    const isUnanswered = status === 'hung' || status === 'unreachable';
    return {
      server: server ? describeServer(server) : 'the server',
      rates: this.traffic.ratesOf(place, 'last step'),
      isForeign: place.pid !== undefined,
      ...(isUnanswered && server && (await this.#askServer(place, call))),
    };
  }

  async #askServer(place: Place, call: Call | undefined): Promise<Partial<Circumstances>> {
    const { mount } = place;
    const server = serverOf(mount);
    if (!server) return {};
    // From here, that address may be out of reach, or another machine's.
    if (!this.#isOnOurNetwork(place)) return { isOnOtherNetwork: sharesHostNetwork() };
    const [ping, losesLargePackets, lockManager, moved] = await Promise.all([
      this.#servers.ping(server),
      this.#servers.losesLargePackets(server),
      call === 'lock' && server.version < 4 ? this.#servers.pingLockManager(server) : undefined,
      this.#findMove(mount, server.address),
    ]);
    const isTunnel = isLocalTunnel(server) || (isLoopback(server) && this.#fstab.get(mount.path)?.some(hasCloudHelper));
    return { server: describeServer(ping.server), ping, losesLargePackets, lockManager, moved, isTunnel };
  }

  /** The kernel goes on calling the address that the name had when it was mounted: mount.nfs(8) looks it up once. */
  async #findMove({ source }: Mount, address: string): Promise<Circumstances['moved']> {
    const host = parseSource(source)?.host;
    if (!host || canonicalAddress(host)) return undefined;
    const addresses = (await this.#servers.addressesOf(host)) ?? [];
    const hasMoved = addresses.length > 0 && !addresses.map(canonicalAddress).includes(canonicalAddress(address));
    return hasMoved ? { host, addresses } : undefined;
  }

  /** A mount keeps the network namespace that it was made in, whichever table it is in (cl_net, in linux/nfs_fs_sb.h). */
  #isOnOurNetwork({ mount, pid }: Place): boolean {
    const volumes = this.#devicesOnOurNetwork ? undefined : readNfsVolumesIfVisible();
    if (volumes) this.#devicesOnOurNetwork = new Set(volumes.map(({ device }) => device));
    return this.#devicesOnOurNetwork?.has(mount.device) ?? (pid === undefined && sharesHostNetwork());
  }
}
