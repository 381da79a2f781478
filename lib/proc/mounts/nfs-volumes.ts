import { ifVisible, readProcFile } from '../procfs.ts';

/** An NFS file system that the kernel holds, whether or not any mount table still shows it. */
export interface NfsVolume {
  version: number;
  address: string;
  port: number;
  /** `major:minor`, as in the mount table. */
  device: string;
  /** What the server calls the file system. */
  fsid: string;
}

/** Those that were mounted from our network namespace. There are none before the NFS module is loaded. */
export function readNfsVolumes(): NfsVolume[] {
  return readNfsVolumesIfVisible() ?? [];
}

/** Undefined where the file is absent or hidden, as by systemd's `ProcSubset=pid` (systemd.exec(5)). */
export function readNfsVolumesIfVisible(): NfsVolume[] | undefined {
  return ifVisible(() => parseNfsVolumes(readProcFile('fs/nfsfs/volumes')));
}

// nfs_volume_list_show, in fs/nfs/client.c:
// v3 7f000001  801 0:38         832d20abde3628cf:0                no
export function parseNfsVolumes(text: string): NfsVolume[] {
  const lines = [...text.matchAll(/^v(\d+) +([\da-f]{8}|[\da-f]{32}) +([\da-f]+) +(\d+:\d+) +(\S+)/gm)];
  return lines.map(([, version, address = '', port = '', device = '', fsid = '']) => ({
    version: Number(version),
    address: address.length === 8 ? Buffer.from(address, 'hex').join('.') : address.replace(/.{4}(?!$)/g, '$&:'),
    port: Number.parseInt(port, 16),
    device,
    fsid,
  }));
}
