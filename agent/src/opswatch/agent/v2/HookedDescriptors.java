package opswatch.agent.v2;

import java.io.FileDescriptor;
import java.io.IOException;
import java.nio.channels.SocketChannel;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.concurrent.locks.LockSupport;

/**
 * Who opened each descriptor, and who used it last. The application's threads only capture stacks;
 * the sweeper does the rest, and only for descriptors that last.
 */
final class HookedDescriptors {
  private static final int MAX_YOUNG = 4096;
  private static final int MAX_NUMBERED = 10_000;
  /** Turning a capture into text costs ten times the capture, and most descriptors are gone by this age. */
  private static final long REST_MS = 400;
  /** A new descriptor's first uses are always captured. The others share a fiftieth of one core. */
  private static final int FREE_USES = 16;
  private static final long BUDGET_NANOS_PER_MS = 20_000;
  private static final long MAX_BUDGET_NANOS = 30_000_000;
  /** Anything longer means that the thread lost the processor. */
  private static final long MAX_CHARGE_NANOS = 200_000;

  final Stacks stacks = new Stacks();
  final Map<Integer, Entry> numbered = new ConcurrentHashMap<>();
  /** Descriptors that there was no room to follow. */
  final AtomicLong lost = new AtomicLong();

  /** A FileDescriptor has no number when it is made, so it is held until the next sweep can read one. */
  private final Map<FileDescriptor, Entry> young = new ConcurrentHashMap<>();
  /** Their closing is not seen, so the newest for each number stands until its link changes. */
  private final Map<Integer, Entry> youngFolders = new ConcurrentHashMap<>();
  /** A few of the short-lived ones, to tell which code does close what it opens. */
  private final AtomicReferenceArray<Entry> closedYoung = new AtomicReferenceArray<>(4);
  private final AtomicLong budgetNanos = new AtomicLong(MAX_BUDGET_NANOS);
  private final DescriptorNumbers numbers;
  private final Thread sweeper;
  /** The time of the last sweep, which is exact enough for a use and cheaper than the clock. */
  volatile long sweptMs = nowMs();

  HookedDescriptors(DescriptorNumbers numbers, Thread sweeper) {
    this.numbers = numbers;
    this.sweeper = sweeper;
  }

  static long nowMs() {
    return System.nanoTime() / 1_000_000;
  }

  void opened(FileDescriptor descriptor) {
    int count = young.size();
    if (count > MAX_YOUNG / 4) LockSupport.unpark(sweeper);
    if (count < MAX_YOUNG) young.put(descriptor, new Entry(descriptor, new Throwable(), nowMs()));
    else lost.incrementAndGet();
  }

  void openedFolder(int number) {
    if (youngFolders.size() < MAX_YOUNG) keepAsExample(youngFolders.put(number, new Entry(null, new Throwable(), nowMs())));
    else lost.incrementAndGet();
  }

  void used(FileDescriptor descriptor) {
    Entry entry = noteActive(descriptor);
    if (entry == null || entry.isLent) return;
    entry.pool = 0;
    captureUse(entry);
  }

  /** Without a `borrower`, it is the calling thread. */
  void lent(FileDescriptor descriptor, Throwable borrower) {
    Entry entry = noteActive(descriptor);
    if (entry == null) return;
    entry.isLent = true;
    entry.pool = 0;
    if (borrower == null) {
      captureUse(entry);
    } else {
      entry.lastUse = borrower;
      entry.uses++;
    }
  }

  void gaveBack(FileDescriptor descriptor, int pool) {
    Entry entry = find(descriptor);
    if (entry == null) return;
    entry.pool = pool;
    Throwable borrower = entry.lastUse;
    if (borrower != null) keepAsExample(new Entry(null, borrower, sweptMs));
  }

  /** Null if there is no room to follow it. */
  private Entry noteActive(FileDescriptor descriptor) {
    Entry entry = find(descriptor);
    if (entry == null) {
      // It is older than the trace. Half of the room is kept for new ones.
      if (numbered.size() + young.size() >= MAX_NUMBERED / 2 || young.size() >= MAX_YOUNG / 2) return null;
      young.put(descriptor, entry = new Entry(descriptor, null, nowMs()));
    }
    entry.lastActiveMs = Math.max(sweptMs, entry.firstSeenMs);
    return entry;
  }

  private void captureUse(Entry entry) {
    if (entry.wasOpenedMeanwhile && entry.uses < FREE_USES) {
      entry.lastUse = new Throwable();
    } else if (budgetNanos.get() > 0) {
      long startNanos = System.nanoTime();
      entry.lastUse = new Throwable();
      charge(startNanos);
    } else if (entry.lastUse != null) {
      entry.lastUse = null;
    }
    entry.uses++;
  }

  /** Called before the kernel's close, so the number cannot yet be another's. */
  void closed(FileDescriptor descriptor) {
    Entry entry = find(descriptor);
    if (entry == null) return;
    entry.isClosed = true;
    if (young.remove(descriptor) != null) keepAsExample(entry);
  }

  /** Without the hook on close, every correct line would be blamed. So both are tried on a real socket. */
  void proveHooks() throws IOException {
    List<Entry> ours = new ArrayList<>();
    SocketChannel channel = SocketChannel.open();
    try {
      for (Entry entry : young.values()) {
        if (entry.openingThread == sweeper) ours.add(entry);
      }
    } finally {
      channel.close();
    }
    if (ours.isEmpty()) throw new IllegalStateException("the hook on opening has no effect in this JDK");
    for (Entry entry : ours) {
      if (entry.isClosed) return;
    }
    throw new IllegalStateException("the hook on closing has no effect in this JDK");
  }

  void sweep() {
    long nowMs = nowMs();
    budgetNanos.set(Math.min(MAX_BUDGET_NANOS, budgetNanos.get() + (nowMs - sweptMs) * BUDGET_NANOS_PER_MS));
    sweptMs = nowMs;
    numberTheFolders();
    numberTheYoung();
    for (Iterator<Entry> entries = numbered.values().iterator(); entries.hasNext(); ) {
      Entry entry = entries.next();
      if (isStillOpen(entry)) {
        noteStacks(entry, nowMs, REST_MS);
      } else {
        entries.remove();
        release(entry);
      }
    }
    for (int slot = 0; slot < closedYoung.length(); slot++) {
      Entry entry = closedYoung.getAndSet(slot, null);
      if (entry == null || stacks.isHalfFull()) continue;
      noteStacks(entry, nowMs(), 0);
      if (entry.opener != null) entry.opener.release(0);
      if (entry.user != null) entry.user.release(0);
    }
  }

  private Entry find(FileDescriptor descriptor) {
    Entry entry = young.get(descriptor);
    if (entry != null) return entry;
    entry = numbered.get(numbers.of(descriptor));
    return entry != null && entry.get() == descriptor ? entry : null;
  }

  private void numberTheFolders() {
    for (Map.Entry<Integer, Entry> pair : youngFolders.entrySet()) {
      Entry entry = pair.getValue();
      entry.number = pair.getKey();
      entry.link = DescriptorNumbers.linkOf(entry.number);
      if (!youngFolders.remove(entry.number, entry)) continue;
      if (entry.link != null && entry.link.startsWith("/")) enter(entry);
      else keepAsExample(entry);
    }
  }

  private void numberTheYoung() {
    // One without a number is closed, unless its thread still waits in accept or open. That is the thread's newest.
    Map<Thread, FileDescriptor> awaited = new HashMap<>();
    for (Map.Entry<FileDescriptor, Entry> pair : young.entrySet()) {
      FileDescriptor descriptor = pair.getKey();
      Entry entry = pair.getValue();
      entry.number = numbers.of(descriptor);
      if (entry.number >= 0) {
        entry.link = DescriptorNumbers.linkOf(entry.number);
        // Checked after the link is read: if it is open now, the link was its own.
        if (entry.link != null && !entry.isClosed && numbers.of(descriptor) == entry.number) enter(entry);
        young.remove(descriptor);
        continue;
      }
      FileDescriptor surplus = descriptor;
      if (entry.openingThread.isAlive() && awaited.size() < MAX_YOUNG / 8) {
        FileDescriptor rival = awaited.get(entry.openingThread);
        Entry rivalEntry = rival == null ? null : young.get(rival);
        if (rivalEntry == null || rivalEntry.madeNanos - entry.madeNanos < 0) {
          surplus = awaited.put(entry.openingThread, descriptor);
          entry.firstSeenMs = entry.lastActiveMs = sweptMs;
        }
      }
      // Its number may have come since it was read.
      if (surplus != null && numbers.of(surplus) < 0) keepAsExample(young.remove(surplus));
    }
  }

  private void enter(Entry entry) {
    entry.openingThread = null;
    if (numbered.size() >= MAX_NUMBERED) {
      lost.incrementAndGet();
      return;
    }
    Entry replaced = numbered.put(entry.number, entry);
    if (replaced != null) release(replaced);
  }

  private boolean isStillOpen(Entry entry) {
    if (entry.isClosed) return false;
    FileDescriptor descriptor = entry.get();
    // The collector closes a dropped stream, but not a dropped channel.
    if (descriptor == null) return entry.link.equals(DescriptorNumbers.linkOf(entry.number));
    return numbers.of(descriptor) == entry.number;
  }

  private void noteStacks(Entry entry, long nowMs, long restMs) {
    if (entry.opening != null && nowMs - entry.firstSeenMs >= restMs) {
      entry.opener = stacks.of(entry.opening);
      entry.opening = null;
      if (entry.opener == null) lost.incrementAndGet();
    }
    long uses = entry.uses;
    if (uses == entry.usesAtRest) return;
    if (entry.user != null) entry.user.release(nowMs - entry.restingSinceMs);
    entry.user = null;
    if (nowMs - entry.lastActiveMs < restMs) return;
    long startNanos = System.nanoTime();
    Throwable lastUse = entry.lastUse;
    entry.lastUse = null;
    if (lastUse != null) entry.user = stacks.of(lastUse);
    entry.usesAtRest = uses;
    entry.restingSinceMs = entry.lastActiveMs;
    charge(startNanos);
  }

  private void release(Entry entry) {
    if (entry.opener != null) entry.opener.release(sweptMs - entry.firstSeenMs);
    if (entry.user != null) entry.user.release(sweptMs - entry.restingSinceMs);
    if (entry.opening != null) keepAsExample(entry);
  }

  private void keepAsExample(Entry entry) {
    if (entry != null) closedYoung.lazySet((entry.hashCode() >>> 1) % closedYoung.length(), entry);
  }

  private void charge(long startNanos) {
    budgetNanos.addAndGet(-Math.min(MAX_CHARGE_NANOS, System.nanoTime() - startNanos));
  }
}
