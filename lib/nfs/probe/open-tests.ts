import type { Place } from '../reading/mount-view.ts';
import type { Traffic } from '../stats/traffic.ts';
import { type MountReport, SEVERITY } from '../status.ts';

/**
 * Only an open meets the grace period of an NFSv4 server (RFC 8881, section 8.4.2.1), and each one leaves a name in
 * the kernel's cache. So once it has passed, it is repeated only after a reconnect, or when the opens of others have failed.
 */
export class OpenTests {
  readonly #traffic: Traffic;
  /** By device, the counters when it last passed. */
  #passedAt = new Map<string, string>();
  #lastPlaces = new Map<string, Place | undefined>();

  constructor(traffic: Traffic) {
    this.#traffic = traffic;
  }

  isDue(place: Place): boolean {
    if (place.mount.fstype !== 'nfs4') return false;
    const isDue = this.#passedAt.get(place.mount.device) !== this.#countersOf(place);
    if (isDue) this.#passedAt.delete(place.mount.device);
    return isDue;
  }

  /** For a link or an automount, by where it led the last time. */
  isDueBehind(path: string): boolean {
    const place = this.#lastPlaces.get(path);
    return !place || this.isDue(place);
  }

  note(rows: { report: MountReport; place?: Place }[]): void {
    const passedAt = new Map<string, string>();
    for (const { report, place } of rows) {
      if (!place || SEVERITY[report.status] > 1) continue;
      // A mount that was not tested keeps its old counters, so that a change in them shows.
      passedAt.set(place.mount.device, this.#passedAt.get(place.mount.device) ?? this.#countersOf(place));
    }
    this.#passedAt = passedAt;
    this.#lastPlaces = new Map(rows.map(({ report, place }) => [report.path, place]));
  }

  #countersOf(place: Place): string {
    const stats = this.#traffic.latest(place);
    const failedOpens = ['OPEN', 'OPEN_NOATTR'].map((name) => stats?.operations.get(name)?.errors);
    return `${stats?.transports.map(({ connections }) => connections)} ${failedOpens}`;
  }
}
