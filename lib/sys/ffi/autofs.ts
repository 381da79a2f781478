import { closeSync, openSync } from 'node:fs';
import { libcFunction } from './libc.ts';

const ioctl = libcFunction('int ioctl(int fd, unsigned long request, void *argument)');

// linux/auto_dev-ioctl.h: struct autofs_dev_ioctl is ver_major, ver_minor, size, ioctlfd, 8 bytes of arguments, a path.
const AUTOFS_DEV_IOCTL_OPENMOUNT = 0xc0189374;
const HEADER_BYTES = 24;

/** Opens the top folder of an autofs mount, which no path reaches while something is mounted on it. `device` is `major:minor`. */
export function openAutofsMount(path: string, device: string): number {
  const [major = 0, minor = 0] = device.split(':').map(Number);
  const request = Buffer.concat([Buffer.alloc(HEADER_BYTES), Buffer.from(`${path}\0`)]);
  request.writeUInt32LE(1, 0);
  request.writeUInt32LE(request.length, 8);
  request.writeInt32LE(-1, 12);
  // new_encode_dev, in linux/kdev_t.h.
  request.writeInt32LE((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12), 16);
  const control = openSync('/dev/autofs', 'r');
  try {
    ioctl(control, AUTOFS_DEV_IOCTL_OPENMOUNT, request);
    return request.readInt32LE(12);
  } finally {
    closeSync(control);
  }
}
