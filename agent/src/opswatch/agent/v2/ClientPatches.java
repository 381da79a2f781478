package opswatch.agent.v2;

import java.lang.instrument.ClassFileTransformer;
import java.lang.instrument.Instrumentation;
import java.lang.instrument.UnmodifiableClassException;
import java.security.ProtectionDomain;
import java.util.Collections;
import java.util.HashSet;
import java.util.IdentityHashMap;
import java.util.Map;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedQueue;

/** Puts the hooks into each copy of a Client that is loaded before or during the trace, and takes them out again. */
final class ClientPatches implements ClassFileTransformer {
  private final Instrumentation instrumentation;
  private final Set<String> owners = new HashSet<>();
  /** Those that have loaded a class of some client since the last look. */
  private final Queue<ClassLoader> loaders = new ConcurrentLinkedQueue<>();
  private final Map<Class<?>, Client> hooked = new ConcurrentHashMap<>();
  private final Set<String> patched = ConcurrentHashMap.newKeySet();

  ClientPatches(Instrumentation instrumentation) {
    this.instrumentation = instrumentation;
    for (Client client : Client.values()) owners.addAll(client.owners);
  }

  void apply() throws UnmodifiableClassException {
    instrumentation.addTransformer(this, true);
    for (Class<?> loaded : instrumentation.getAllLoadedClasses()) {
      noteLoaded(loaded.getClassLoader(), loaded.getName().replace('.', '/'));
    }
    applyToNewlyLoaded();
  }

  void applyToNewlyLoaded() throws UnmodifiableClassException {
    Set<ClassLoader> waiting = Collections.newSetFromMap(new IdentityHashMap<ClassLoader, Boolean>());
    while (!loaders.isEmpty()) waiting.add(loaders.remove());
    for (ClassLoader loader : waiting) {
      for (Client client : Client.values()) hook(client, classesOf(client, loader));
    }
  }

  void undo() throws UnmodifiableClassException {
    if (instrumentation.removeTransformer(this) && !hooked.isEmpty()) retransform(hooked.keySet());
  }

  @Override
  public byte[] transform(ClassLoader loader, String name, Class<?> loaded, ProtectionDomain domain, byte[] bytes) {
    if (loaded == null) noteLoaded(loader, name);
    Client client = loaded == null ? null : hooked.get(loaded);
    try {
      return client == null ? null : new ClassPatcher(name, bytes, client, patched).patch();
    } catch (Throwable unpatchable) {
      patched.clear();
      return null;
    }
  }

  private void noteLoaded(ClassLoader loader, String name) {
    if (loader != null && owners.contains(name)) loaders.add(loader);
  }

  /** Without the hook on giving back, correct lines would be blamed for a pool's idle connections. */
  private void hook(Client client, Set<Class<?>> classes) throws UnmodifiableClassException {
    if (classes.isEmpty() || !Collections.disjoint(classes, hooked.keySet())) return;
    for (Class<?> one : classes) hooked.put(one, client);
    patched.clear();
    try {
      retransform(classes);
    } catch (LinkageError | InternalError refused) {
      // The JVM has then changed none of them.
      hooked.keySet().removeAll(classes);
      return;
    }
    if (client.isWhollyIn(patched)) return;
    hooked.keySet().removeAll(classes);
    retransform(classes);
  }

  /** Empty unless the loader itself has them all. */
  private static Set<Class<?>> classesOf(Client client, ClassLoader loader) {
    Set<Class<?>> classes = new HashSet<>();
    try {
      for (String owner : client.owners) {
        Class<?> found = Class.forName(owner.replace('/', '.'), false, loader);
        if (found.getClassLoader() != loader) return Collections.emptySet();
        classes.add(found);
      }
      // A loader of OSGi or JBoss Modules hides the boot class path, and a hook would throw in the application.
      if (Class.forName(Hooks.class.getName(), false, loader) == Hooks.class) return classes;
    } catch (ClassNotFoundException | LinkageError | RuntimeException absent) {
      // It is another library, or another release of this one.
    }
    return Collections.emptySet();
  }

  private void retransform(Set<Class<?>> classes) throws UnmodifiableClassException {
    instrumentation.retransformClasses(classes.toArray(new Class<?>[0]));
  }
}
