package opswatch.agent.v2;

import java.io.File;
import java.io.IOException;
import java.lang.instrument.Instrumentation;
import java.net.URL;
import java.util.Enumeration;

/**
 * What `resreap trace` loads into a JVM.
 *
 * A JVM keeps these classes until it exits, so a released change to them needs a new package name.
 */
public final class Agent {
  private static Instrumentation instrumentation;
  private static Session latest;

  private Agent() {}

  /** The options are `MILLISECONDS,REPORT,JAR`. Nothing is thrown, since the JVM would print it in the application's log. */
  public static synchronized void agentmain(String options, Instrumentation given) {
    try {
      String[] fields = options.split(",");
      if (instrumentation == null) {
        instrumentation = given;
        openClassPath();
      }
      new File(fields[2]).delete();
      if (latest != null) latest.endNow();
      latest = new Session(instrumentation, Long.parseLong(fields[0]), new File(fields[1]));
      latest.start();
    } catch (Throwable unreportable) {
      // resreap finds the report empty, and says so.
    }
  }

  /** The class loader would open our jar at its next miss, when the path might hold another user's file. */
  private static void openClassPath() throws IOException {
    Enumeration<URL> found = ClassLoader.getSystemClassLoader().getResources("opswatch/agent/absent");
    while (found.hasMoreElements()) found.nextElement();
  }
}
