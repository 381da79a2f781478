import io.netty.bootstrap.Bootstrap;
import io.netty.buffer.Unpooled;
import io.netty.channel.*;
import io.netty.channel.nio.NioEventLoopGroup;
import io.netty.channel.pool.*;
import io.netty.channel.socket.nio.NioSocketChannel;
import io.netty.handler.ssl.SslHandler;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse.BodyHandlers;
import java.util.*;
import java.util.concurrent.*;
import javax.net.ssl.*;
import okhttp3.*;
import org.apache.http.client.methods.HttpGet;
import org.apache.http.impl.client.*;
import org.apache.http.util.EntityUtils;

/**
 * java Clients CLOSING_PORT KEEPING_PORT http|https|late. A trace must name each line marked LEAK, and none marked OK.
 * With `late`, no client is loaded until a trace has begun.
 */
public class Clients {
  static final List<Object> kept = Collections.synchronizedList(new ArrayList<>());
  static int closing, keeping;
  static String url;

  interface Library {
    /** With `isBurst`, correct calls leave more connections idle in the pool than the next rounds need. */
    void round(boolean isBurst) throws Exception;
  }

  static class Jdk implements Library {
    final HttpClient client = HttpClient.newHttpClient(), roomy = HttpClient.newHttpClient();
    final HttpRequest get = HttpRequest.newBuilder(URI.create(url)).build();

    public void round(boolean isBurst) throws Exception {
      client.sendAsync(get, BodyHandlers.discarding()).join(); // OK, though it opens the connection
      kept.add(client.sendAsync(get, BodyHandlers.ofInputStream()).join()); // LEAK sendAsync borrows
      kept.add(client.sendAsync(get, BodyHandlers.ofPublisher()).join()); // LEAK sendAsync opens
      List<CompletableFuture<?>> burst = new ArrayList<>();
      while (isBurst && burst.size() < 4) burst.add(roomy.sendAsync(get, BodyHandlers.discarding())); // OK
      burst.forEach(CompletableFuture::join);
    }
  }

  static class Ok implements Library {
    final OkHttpClient client = new OkHttpClient(), queued = new OkHttpClient(), roomy = new OkHttpClient();
    final Request get = new Request.Builder().url(url).build();
    final Semaphore answered = new Semaphore(0);

    void fetch(OkHttpClient by, boolean closes) {
      by.newCall(get).enqueue(new Callback() { // OK: every caller shares it
        public void onFailure(Call call, IOException error) { error.printStackTrace(); }
        public void onResponse(Call call, Response response) throws IOException {
          if (closes) response.body().bytes(); // OK
          else kept.add(response);
          answered.release();
        }
      });
    }

    public void round(boolean isBurst) throws Exception {
      client.newCall(get).execute().body().bytes(); // OK, though it opens the connection
      fetch(client, false); // LEAK enqueue borrows
      queued.dispatcher().setMaxRequestsPerHost(1);
      fetch(queued, true); // OK, though its thread starts the next call
      fetch(queued, false); // LEAK enqueue waits its turn
      answered.acquire(3);
      kept.add(client.newCall(get).execute()); // LEAK execute
      for (int count = 0; isBurst && count < 4; count++) fetch(roomy, true); // OK
      answered.acquire(isBurst ? 4 : 0);
    }
  }

  static class Apache implements Library {
    final CloseableHttpClient client = HttpClients.custom().setMaxConnPerRoute(9999).setMaxConnTotal(9999).build();
    final CloseableHttpClient roomy = HttpClients.custom().setMaxConnPerRoute(9).build();

    public void round(boolean isBurst) throws Exception {
      EntityUtils.consume(client.execute(new HttpGet(url)).getEntity()); // OK, though it opens the connection
      kept.add(client.execute(new HttpGet(url))); // LEAK Apache borrows
      CloseableHttpClient own = HttpClients.createDefault();
      kept.add(own);
      EntityUtils.consume(own.execute(new HttpGet(url)).getEntity()); // LEAK a client for each call
      List<org.apache.http.HttpEntity> burst = new ArrayList<>();
      while (isBurst && burst.size() < 4) burst.add(roomy.execute(new HttpGet(url)).getEntity()); // OK
      for (org.apache.http.HttpEntity entity : burst) EntityUtils.consume(entity); // OK
    }
  }

  static class Netty extends AbstractChannelPoolHandler implements Library {
    final Bootstrap base = new Bootstrap().group(new NioEventLoopGroup(1)).channel(NioSocketChannel.class)
        .option(ChannelOption.ALLOW_HALF_CLOSURE, true).remoteAddress("127.0.0.1", keeping);
    final ChannelPool pool = new FixedChannelPool(base, this, 9999), roomy = new FixedChannelPool(base, this, 9);

    public void channelCreated(Channel channel) throws Exception {
      if (!url.startsWith("https")) return;
      SSLEngine engine = SSLContext.getDefault().createSSLEngine();
      engine.setUseClientMode(true);
      channel.pipeline().addLast(new SslHandler(engine));
    }

    public void round(boolean isBurst) throws Exception {
      pool.release(pool.acquire().get().writeAndFlush(Unpooled.wrappedBuffer(new byte[1])).sync().channel()).sync(); // OK
      pool.acquire().get().writeAndFlush(Unpooled.wrappedBuffer(new byte[1])); // LEAK Netty borrows
      base.clone().handler(new ChannelInboundHandlerAdapter()).connect("127.0.0.1", closing).sync(); // LEAK Netty connects
      base.clone().handler(new ChannelInboundHandlerAdapter()).connect("127.0.0.1", closing).sync().channel().close(); // OK
      List<Channel> burst = new ArrayList<>();
      while (isBurst && burst.size() < 4) burst.add(roomy.acquire().get());
      for (Channel lent : burst) roomy.release(lent.writeAndFlush(Unpooled.wrappedBuffer(new byte[1])).sync().channel()); // OK
    }
  }

  static boolean isTraced() {
    return Thread.getAllStackTraces().keySet().stream().anyMatch(thread -> thread.getName().equals("resreap-trace"));
  }

  public static void main(String[] args) throws Exception {
    closing = Integer.parseInt(args[0]);
    keeping = Integer.parseInt(args[1]);
    url = (args[2].equals("https") ? "https" : "http") + "://127.0.0.1:" + keeping + "/big";
    List<Library> libraries = List.of();
    for (int round = 1, traced = 0; ; round++) {
      if (isTraced()) traced++;
      boolean isDue = !args[2].equals("late") || traced > 10;
      if (isDue && libraries.isEmpty()) libraries = List.of(new Jdk(), new Ok(), new Apache(), new Netty());
      for (Library library : libraries) library.round(traced == (args[2].equals("late") ? 14 : 8));
      System.out.println("round " + round);
      Thread.sleep(100);
    }
  }
}
