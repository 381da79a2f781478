package opswatch.agent.v2;

import java.io.BufferedWriter;
import java.io.Closeable;
import java.io.File;
import java.io.IOException;
import java.io.OutputStreamWriter;
import java.io.Writer;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.StandardOpenOption;
import java.util.Map;

/** Lines of JSON, as lib/trace/inside/messages.ts reads them. The file is opened first, since descriptors may run out. */
final class Report implements Closeable {
  private final Writer out;

  Report(File file) throws IOException {
    out =
        new BufferedWriter(
            new OutputStreamWriter(
                Files.newOutputStream(file.toPath(), StandardOpenOption.WRITE, LinkOption.NOFOLLOW_LINKS),
                StandardCharsets.UTF_8));
  }

  void started() throws IOException {
    out.write("{\"state\":\"started\"}\n");
    out.flush();
  }

  void failed(Throwable failure) throws IOException {
    String reason = failure instanceof IllegalStateException ? failure.getMessage() : failure.toString();
    out.write("{\"state\":\"failed\",\"reason\":" + quote(String.valueOf(reason)) + "}\n");
  }

  void finished(HookedDescriptors descriptors) throws IOException {
    out.write("{\"state\":\"finished\",\"lost\":" + descriptors.lost + ",\"stacks\":[");
    String comma = "";
    for (Map.Entry<String, Stacks.Stack> pair : descriptors.stacks.known.entrySet()) {
      Stacks.Stack stack = pair.getValue();
      out.write(comma + "{\"text\":" + quote(pair.getKey()));
      out.write(",\"released\":" + stack.released + ",\"longestHoldMs\":" + stack.longestHoldMs + "}");
      comma = ",";
    }
    out.write("],\"held\":[");
    comma = "";
    for (Entry entry : descriptors.numbered.values()) {
      if (entry.isClosed) continue;
      out.write(comma + "{\"fd\":" + entry.number + ",\"link\":" + quote(entry.link));
      out.write(",\"idleMs\":" + Math.max(0, descriptors.sweptMs - entry.lastActiveMs) + ",\"wasUsed\":" + (entry.uses > 0));
      if (entry.opener != null) out.write(",\"opener\":" + entry.opener.index);
      if (entry.user != null) out.write(",\"user\":" + entry.user.index);
      if (entry.pool != 0) out.write(",\"pool\":" + entry.pool);
      out.write("}");
      comma = ",";
    }
    out.write("]}\n");
  }

  @Override
  public void close() throws IOException {
    out.close();
  }

  private static String quote(String text) {
    StringBuilder quoted = new StringBuilder("\"");
    for (char character : text.toCharArray()) {
      if (character >= ' ' && character != '"' && character != '\\') quoted.append(character);
      else quoted.append("\\u").append(Integer.toHexString(0x10000 | character).substring(1));
    }
    return quoted.append('"').toString();
  }
}
