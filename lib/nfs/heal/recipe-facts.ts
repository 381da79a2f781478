import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { mountUnitName, readLastingUnit } from '../../service/systemd/mount-units.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { hasSource } from '../deciding/mismatch.ts';
import { daemonTrouble } from '../reading/automounts.ts';
import { parseMountUnit, readFstab, readSourcesAsGiven } from '../reading/definitions.ts';
import type { MountTable } from '../reading/mount-table.ts';
import { Servers } from '../reading/servers.ts';
import type { RecipeFacts } from './recipe.ts';

/** No check waits for these questions, so a slow systemd or resolver gets its time. */
export const QUERY_DEADLINE_MS = 120_000;

export async function readRecipeFacts(mount: Mount, table: MountTable, stop: AbortSignal): Promise<RecipeFacts> {
  const [beneath] = table.above(mount);
  const lacksDaemon = beneath?.fstype === 'autofs' && daemonTrouble(beneath) !== undefined;
  const definitions = await readDefinitions(mount.path, stop);
  const servers = new Servers(monotonicMs() + QUERY_DEADLINE_MS, stop);
  const sources = {
    addressesOf: (host: string) => servers.addressesOf(host),
    sourceAsGiven: async (path: string) => (await readSourcesAsGiven()).get(path),
  };
  const candidates = await Promise.all(
    definitions.map(async (one) => ({ ...one, isSameSource: await hasSource(mount, one.source, sources) })),
  ).finally(() => servers.close());
  return { mount, table, candidates, lacksDaemon };
}

/** The unit first. fstab may have several lines for one mount point, of which systemd takes only the first (its fstab-generator.c). */
async function readDefinitions(path: string, stop: AbortSignal) {
  const unit = mountUnitName(path);
  const text = await readLastingUnit(unit, { deadlineMs: QUERY_DEADLINE_MS, signal: stop });
  const lines = (await readFstab())?.entries.filter((entry) => entry.path === path) ?? [];
  return [
    ...(text === undefined ? [] : [{ ...parseMountUnit(text, path), unit }]),
    ...lines.map((line) => ({ ...line, unit: undefined })),
  ];
}
