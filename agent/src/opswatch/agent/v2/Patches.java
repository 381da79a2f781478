package opswatch.agent.v2;

import java.lang.instrument.ClassFileTransformer;
import java.lang.instrument.Instrumentation;
import java.lang.instrument.UnmodifiableClassException;
import java.security.ProtectionDomain;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** Puts the hooks into the JDK's classes, and takes them out again. */
final class Patches implements ClassFileTransformer {
  /** Which of these exist, and which of them closes a socket, varies with the release. */
  private static final String[] CLASSES = {
    "java.io.FileDescriptor",
    "java.net.SocketInputStream",
    "sun.nio.ch.SocketDispatcher",
    "sun.nio.ch.UnixDispatcher",
    "sun.nio.ch.DatagramDispatcher",
    "sun.nio.ch.FileDispatcherImpl",
    "sun.nio.ch.UnixFileDispatcherImpl",
    "sun.nio.fs.UnixSecureDirectoryStream",
  };

  private static final String[] REQUIRED = {
    "sun/nio/ch/SocketDispatcher.read", "sun/nio/ch/SocketDispatcher.write", "sun/nio/fs/UnixSecureDirectoryStream.<init>",
  };

  private final Instrumentation instrumentation;
  private final List<Class<?>> classes = new ArrayList<>();
  private final Set<String> patched = ConcurrentHashMap.newKeySet();
  private volatile Throwable failure;

  Patches(Instrumentation instrumentation) {
    this.instrumentation = instrumentation;
    for (String name : CLASSES) {
      try {
        classes.add(Class.forName(name, false, null));
      } catch (ClassNotFoundException otherRelease) {
        // The proof of the hooks shows whether it was needed.
      }
    }
  }

  void apply() throws UnmodifiableClassException {
    instrumentation.addTransformer(this, true);
    retransform();
    if (failure != null) throw new IllegalStateException("a JDK class cannot be patched: " + failure);
    for (String method : REQUIRED) {
      if (!ClassPatcher.isAmong(method + "(", patched)) throw new IllegalStateException("this JDK has no " + method);
    }
  }

  void undo() throws UnmodifiableClassException {
    if (instrumentation.removeTransformer(this)) retransform();
  }

  private void retransform() throws UnmodifiableClassException {
    instrumentation.retransformClasses(classes.toArray(new Class<?>[0]));
  }

  @Override
  public byte[] transform(ClassLoader loader, String name, Class<?> loaded, ProtectionDomain domain, byte[] bytes) {
    if (loaded == null || !classes.contains(loaded)) return null;
    try {
      return new ClassPatcher(name, bytes, null, patched).patch();
    } catch (Throwable thrown) {
      // The JVM would swallow it.
      failure = thrown;
      return null;
    }
  }
}
