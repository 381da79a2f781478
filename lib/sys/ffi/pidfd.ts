import { faultPoint } from '../../diag/faults.ts';
import { Descriptor } from './descriptor.ts';
import { libcFunction } from './libc.ts';

const syscall = libcFunction('long syscall(long number, long a, long b, long c, long d)');
const poll = libcFunction('int poll(void *fds, unsigned long count, int timeoutMs)');

// From asm-generic/unistd.h, and the same on every architecture that Node runs on.
const PIDFD_SEND_SIGNAL = 424;
const PIDFD_OPEN = 434;
const PIDFD_GETFD = 438;
const POLLIN = 1;

const beforeOpen = faultPoint('pidfd.open', ['ENOSYS', 'EMFILE']);
const beforeCopy = faultPoint('pidfd.getfd', ['EPERM', 'ENOSYS']);

/** Names one process for good, even after its pid goes to another. Needs Linux 5.3: pidfd_open(2). */
export class Pidfd extends Descriptor {
  static open(pid: number): Pidfd {
    beforeOpen();
    return new Pidfd(syscall(PIDFD_OPEN, pid, 0, 0, 0), `pidfd of ${pid}`);
  }

  sendSignal(signal: number): void {
    syscall(PIDFD_SEND_SIGNAL, this.fd, signal, 0, 0);
  }

  hasExited(): boolean {
    return poll(Int32Array.of(this.fd, POLLIN), 1, 0) > 0;
  }

  /** A copy of one of the process's descriptors. Needs Linux 5.6 and the right to trace it: pidfd_getfd(2). */
  copyDescriptor(fd: number): Descriptor {
    beforeCopy();
    return new Descriptor(syscall(PIDFD_GETFD, this.fd, fd, 0, 0), `copy of descriptor ${fd}`);
  }
}
