package opswatch.agent.v2;

import java.io.FileDescriptor;
import java.lang.ref.WeakReference;

/** What is known of one descriptor. The reference is weak, so that the collector still closes a dropped file. */
final class Entry extends WeakReference<FileDescriptor> {
  final long madeNanos = System.nanoTime();
  final boolean wasOpenedMeanwhile;

  // Written by the application's threads.
  volatile Throwable opening;
  /** Null when the last use was not captured: an earlier user may be innocent. */
  volatile Throwable lastUse;
  volatile long uses;
  volatile long firstSeenMs;
  volatile long lastActiveMs;
  volatile boolean isClosed;
  /** Its borrowers are known from a Client's hooks, so its reads and writes say only that it is in use. */
  volatile boolean isLent;
  /** The identity of the pool that it lies in, or 0. */
  volatile int pool;

  // The sweeper's own.
  Thread openingThread;
  int number;
  String link;
  Stacks.Stack opener;
  /** The last user, once the descriptor has lain idle since `restingSinceMs`, after `usesAtRest` uses. */
  Stacks.Stack user;
  long restingSinceMs;
  long usesAtRest;

  Entry(FileDescriptor descriptor, Throwable opening, long nowMs) {
    super(descriptor);
    this.opening = opening;
    wasOpenedMeanwhile = opening != null;
    openingThread = Thread.currentThread();
    firstSeenMs = lastActiveMs = nowMs;
  }
}
