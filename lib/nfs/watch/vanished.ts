import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { keepKeys } from '../../text/collections.ts';
import type { MountDefinition } from '../reading/definitions.ts';
import { MountTable } from '../reading/mount-table.ts';
import type { Row } from '../reporting/rows.ts';

/** Mounts that the kernel dropped under a probe. No table shows them any more, so they are expected from here. */
export class VanishedMounts {
  readonly #byPath = new Map<string, { mount: Mount; isSubmount: boolean; bareFolderIsOn: Mount | undefined }>();

  note(rows: Row[]): void {
    for (const { report, vanished, isMissing } of rows) {
      // The server took the disk away first, and the folder later.
      if (isMissing && this.#byPath.get(report.path)?.isSubmount) this.#byPath.delete(report.path);
      if (!vanished || vanished.pid !== undefined) continue;
      const { mount } = vanished;
      const table = MountTable.read();
      this.#byPath.set(mount.path, {
        mount,
        isSubmount: table.isSubmount(mount),
        bareFolderIsOn: table.at(mount.path),
      });
    }
  }

  /** Each until something is mounted there, or the mount around it goes. */
  expected(): MountDefinition[] {
    if (this.#byPath.size === 0) return [];
    const table = MountTable.read();
    keepKeys(this.#byPath, (path) => table.at(path)?.id === this.#byPath.get(path)?.bareFolderIsOn?.id);
    return [...this.#byPath.values()].map(({ mount: { source, path, fstype } }) => ({
      source,
      path,
      fstype,
      options: [],
    }));
  }

  forget(): void {
    this.#byPath.clear();
  }
}
