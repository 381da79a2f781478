package opswatch.agent.v2;

import java.lang.instrument.Instrumentation;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.Collections;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** Reads private fields by name. It calls no method of the object, so it takes no lock and changes nothing. */
final class Fields {
  private final Instrumentation instrumentation;
  private final Map<Class<?>, Map<String, Optional<Field>>> known = new ConcurrentHashMap<>();

  Fields(Instrumentation instrumentation) {
    this.instrumentation = instrumentation;
  }

  /** Null if there is no such object or field. */
  Object read(Object holder, String name) throws ReflectiveOperationException {
    Field field = holder == null ? null : find(holder.getClass(), name);
    return field == null ? null : field.get(holder);
  }

  Field find(Class<?> type, String name) throws ReflectiveOperationException {
    Map<String, Optional<Field>> byName = known.get(type);
    if (byName == null) known.put(type, byName = new ConcurrentHashMap<>());
    Optional<Field> field = byName.get(name);
    if (field == null) byName.put(name, field = Optional.ofNullable(search(type, name)));
    return field.orElse(null);
  }

  private Field search(Class<?> type, String name) throws ReflectiveOperationException {
    for (Class<?> owner = type; owner != null; owner = owner.getSuperclass()) {
      for (Field field : owner.getDeclaredFields()) {
        if (!field.getName().equals(name) || Modifier.isStatic(field.getModifiers())) continue;
        openPackageOf(owner);
        field.setAccessible(true);
        return field;
      }
    }
    return null;
  }

  /** By reflection, since Java 8 has no modules. The package is opened to the boot class path alone. */
  private void openPackageOf(Class<?> owner) throws ReflectiveOperationException {
    Method getModule;
    try {
      getModule = Class.class.getMethod("getModule");
    } catch (NoSuchMethodException java8) {
      return;
    }
    Set<Object> ours = Collections.singleton(getModule.invoke(Fields.class));
    Instrumentation.class
        .getMethod("redefineModule", getModule.getReturnType(), Set.class, Map.class, Map.class, Set.class, Map.class)
        .invoke(
            instrumentation,
            getModule.invoke(owner),
            Collections.emptySet(),
            Collections.emptyMap(),
            Collections.singletonMap(owner.getPackage().getName(), ours),
            Collections.emptySet(),
            Collections.emptyMap());
  }
}
