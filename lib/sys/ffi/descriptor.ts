import { track } from '../../diag/resources.ts';
import { libcFunction } from './libc.ts';

const close = libcFunction('int close(int fd)');
const socket = libcFunction('int socket(int domain, int type, int protocol)');

// From sys/socket.h.
const SOCK_CLOEXEC = 0o2000000;
export const MSG_DONTWAIT = 0x40;

/** A descriptor that libc gave us. Closing twice is harmless. */
export class Descriptor {
  readonly fd: number;
  #release: (() => void) | undefined;

  constructor(fd: number, name: string) {
    this.fd = fd;
    this.#release = track('descriptor', name);
  }

  close(): void {
    if (!this.#release) return;
    this.#release();
    this.#release = undefined;
    close(this.fd);
  }
}

export function openSocket(name: string, domain: number, type: number, protocol = 0): Descriptor {
  return new Descriptor(socket(domain, type | SOCK_CLOEXEC, protocol), name);
}
