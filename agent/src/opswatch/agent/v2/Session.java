package opswatch.agent.v2;

import java.io.File;
import java.lang.instrument.Instrumentation;
import java.util.concurrent.locks.LockSupport;

/** One trace. It ends when its time is up or its report file is unlinked, and needs nobody to clean up after it. */
final class Session extends Thread {
  private static final long SWEEP_NANOS = 100_000_000L;
  private static final long HANDOVER_MS = 5000;

  private final Instrumentation instrumentation;
  private final long durationMs;
  private final File reportFile;
  private volatile boolean isReplaced;

  Session(Instrumentation instrumentation, long durationMs, File reportFile) {
    super("resreap-trace");
    setDaemon(true);
    this.instrumentation = instrumentation;
    this.durationMs = durationMs;
    this.reportFile = reportFile;
  }

  void endNow() throws InterruptedException {
    isReplaced = true;
    LockSupport.unpark(this);
    join(HANDOVER_MS);
    if (isAlive()) throw new IllegalStateException("the last trace has not ended");
  }

  @Override
  public void run() {
    try (Report report = new Report(reportFile)) {
      try {
        report.finished(trace(report));
      } catch (Throwable failure) {
        report.failed(failure);
      }
    } catch (Throwable unreportable) {
      // resreap finds the report unfinished, and says so.
    } finally {
      reportFile.delete();
    }
  }

  private HookedDescriptors trace(Report report) throws Exception {
    Fields fields = new Fields(instrumentation);
    HookedDescriptors descriptors = new HookedDescriptors(new DescriptorNumbers(fields), this);
    Patches patches = new Patches(instrumentation);
    ClientPatches clientPatches = new ClientPatches(instrumentation);
    try {
      patches.apply();
      clientPatches.apply();
      // Loans first: a call that is seen to use a socket must also be seen to give it back.
      Hooks.loans = new Loans(fields, descriptors);
      Hooks.descriptors = descriptors;
      descriptors.proveHooks();
      report.started();
      watch(descriptors, clientPatches);
      return descriptors;
    } finally {
      Hooks.descriptors = null;
      Hooks.loans = null;
      try {
        clientPatches.undo();
      } finally {
        patches.undo();
      }
    }
  }

  private void watch(HookedDescriptors descriptors, ClientPatches clientPatches) throws Exception {
    long endMs = HookedDescriptors.nowMs() + durationMs;
    do {
      LockSupport.parkNanos(SWEEP_NANOS);
      clientPatches.applyToNewlyLoaded();
      descriptors.sweep();
    } while (HookedDescriptors.nowMs() < endMs && !isReplaced && !isInterrupted() && reportFile.exists());
  }
}
