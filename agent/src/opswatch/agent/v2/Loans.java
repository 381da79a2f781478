package opswatch.agent.v2;

import java.io.FileDescriptor;
import java.util.Collections;
import java.util.Map;
import java.util.WeakHashMap;
import java.util.concurrent.atomic.AtomicReference;

/** Carries the stack of a call over to the socket that it is lent, usually on a thread of the library's. */
final class Loans {
  private static final int MAX_CALLS = 20_000;
  private static final int MAX_WRAPPERS = 12;
  /** The fields that lead from any Client's objects to a socket's descriptor. The first that is set is followed. */
  private static final String[] TOWARDS_DESCRIPTOR = {
    "ch", // Netty
    "rawSocket", "connection", "transmitter", "call", // OkHttp
    "chan", "plainConnection", // java.net.http
    "conn", "connRef", "socketHolder", "socketHolderRef", // Apache HttpClient
    "self", "fd", "impl", "delegate", "socket", // java.net, with TLS or without
  };

  private final Map<Object, Throwable> callers = Collections.synchronizedMap(new WeakHashMap<Object, Throwable>());
  private final Fields fields;
  private final HookedDescriptors descriptors;

  Loans(Fields fields, HookedDescriptors descriptors) {
    this.fields = fields;
    this.descriptors = descriptors;
  }

  void asked(Object call) {
    if (callers.size() < MAX_CALLS) callers.put(call, new Throwable());
  }

  /** `exchange` is OkHttp's chain of interceptors, or the JDK's Http1Exchange. */
  void took(Object exchange) throws ReflectiveOperationException {
    Object call = fields.read(exchange, "call");
    if (call == null) call = fields.read(fields.read(exchange, "exchange"), "multi");
    FileDescriptor descriptor = descriptorOf(exchange);
    if (descriptor != null) descriptors.lent(descriptor, callers.get(call));
  }

  void wrote(Object pipeline) throws ReflectiveOperationException {
    Object channel = fields.read(pipeline, "channel");
    // A channel with a parent was accepted, and whoever answers on it has borrowed nothing.
    FileDescriptor descriptor = fields.read(channel, "parent") == null ? descriptorOf(channel) : null;
    if (descriptor != null) descriptors.lent(descriptor, null);
  }

  /** `giver` is the pool, or in OkHttp a call that refers to it. */
  void gaveBack(Object giver, Object connection) throws ReflectiveOperationException {
    Object pool = fields.read(giver, "connectionPool");
    FileDescriptor descriptor = descriptorOf(connection);
    if (descriptor != null) descriptors.gaveBack(descriptor, System.identityHashCode(pool == null ? giver : pool));
  }

  private FileDescriptor descriptorOf(Object wrapper) throws ReflectiveOperationException {
    for (int depth = 0; wrapper != null && depth < MAX_WRAPPERS; depth++) {
      if (wrapper instanceof FileDescriptor) return (FileDescriptor) wrapper;
      wrapper = unwrap(wrapper);
    }
    return null;
  }

  private Object unwrap(Object wrapper) throws ReflectiveOperationException {
    if (wrapper instanceof AtomicReference) return ((AtomicReference<?>) wrapper).get();
    for (String name : TOWARDS_DESCRIPTOR) {
      Object inner = fields.read(wrapper, name);
      if (inner != null && inner != wrapper) return inner;
    }
    return null;
  }
}
