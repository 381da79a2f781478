package opswatch.agent.v2;

import static opswatch.agent.v2.Hook.ASKED;
import static opswatch.agent.v2.Hook.GAVE_BACK_ARGUMENT;
import static opswatch.agent.v2.Hook.GAVE_BACK_OWN;
import static opswatch.agent.v2.Hook.TOOK_FOR_ARGUMENT;
import static opswatch.agent.v2.Hook.TOOK_FOR_SELF;
import static opswatch.agent.v2.Hook.WROTE;

import java.util.LinkedHashSet;
import java.util.Set;

/** A library that lends connections from a pool, and the methods in which it does so. It gets all of its hooks or none. */
enum Client {
  JDK(
      new Point("jdk/internal/net/http/MultiExchange", "responseAsync(", ASKED),
      new Point("jdk/internal/net/http/Http1Exchange", "sendHeadersAsync(", TOOK_FOR_SELF),
      new Point("jdk/internal/net/http/ConnectionPool", "returnToPool(L", GAVE_BACK_ARGUMENT),
      // A request that upgrades its connection to HTTP/2 leaves it to the client.
      new Point("jdk/internal/net/http/Http2ClientImpl", "offerConnection(L", GAVE_BACK_ARGUMENT)),
  OKHTTP_TO_3_13(
      new Point("okhttp3/RealCall", "enqueue(", ASKED),
      new Point("okhttp3/internal/http/CallServerInterceptor", "intercept(L", TOOK_FOR_ARGUMENT),
      new Point("okhttp3/internal/connection/StreamAllocation", "release(L", GAVE_BACK_ARGUMENT)),
  OKHTTP_FROM_3_14(
      new Point("okhttp3/RealCall", "enqueue(", ASKED),
      new Point("okhttp3/internal/http/CallServerInterceptor", "intercept(L", TOOK_FOR_ARGUMENT),
      new Point("okhttp3/internal/connection/Transmitter", "releaseConnectionNoEvents(", GAVE_BACK_OWN)),
  OKHTTP_FROM_4_4(
      new Point("okhttp3/internal/connection/RealCall", "enqueue(", ASKED),
      new Point("okhttp3/internal/http/CallServerInterceptor", "intercept(L", TOOK_FOR_ARGUMENT),
      new Point("okhttp3/internal/connection/RealCall", "releaseConnectionNoEvents$okhttp(", GAVE_BACK_OWN)),
  NETTY(
      new Point("io/netty/channel/DefaultChannelPipeline", "write(", WROTE),
      new Point("io/netty/channel/DefaultChannelPipeline", "writeAndFlush(", WROTE),
      new Point("io/netty/channel/pool/SimpleChannelPool", "release(L", GAVE_BACK_ARGUMENT)),
  // These two read and write on their caller's thread, so the hooks on sockets see the borrower.
  APACHE_4(new Point("org/apache/http/pool/AbstractConnPool", "release(L", GAVE_BACK_ARGUMENT)),
  APACHE_5(new Point("org/apache/hc/core5/pool/StrictConnPool", "release(L", GAVE_BACK_ARGUMENT));

  static final class Point {
    final String owner;
    /** A method's name and the start of its signature. `(L` means that its first argument is an object. */
    final String method;
    final Hook hook;

    Point(String owner, String method, Hook hook) {
      this.owner = owner;
      this.method = method;
      this.hook = hook;
    }
  }

  final Point[] points;
  final Set<String> owners = new LinkedHashSet<>();

  Client(Point... points) {
    this.points = points;
    for (Point point : points) owners.add(point.owner);
  }

  /** The hook that a library's method gets, or null. */
  Hook hookFor(String owner, String method, String signature) {
    for (Point point : points) {
      if (point.owner.equals(owner) && (method + signature).startsWith(point.method)) return point.hook;
    }
    return null;
  }

  boolean isWhollyIn(Set<String> patched) {
    for (Point point : points) {
      if (!ClassPatcher.isAmong(point.owner + "." + point.method, patched)) return false;
    }
    return true;
  }
}
