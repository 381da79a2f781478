package opswatch.agent.v2;

import java.util.LinkedHashMap;
import java.util.Map;

/** Keeps each distinct call stack once, within a fixed amount of memory. Only the sweeper uses it. */
final class Stacks {
  private static final int MAX_FRAMES = 96;
  private static final int MAX_CHARACTERS = 4_000_000;
  private static final String OUR_PACKAGE = Stacks.class.getName().replace("Stacks", "");

  static final class Stack {
    final int index;
    /** How many descriptors it was seen to let go of, and the longest that it kept one of those. */
    long released;
    long longestHoldMs;

    Stack(int index) {
      this.index = index;
    }

    void release(long heldMs) {
      released++;
      longestHoldMs = Math.max(longestHoldMs, heldMs);
    }
  }

  /** By their text: a line of `class.method(File.java:12)` for each frame. */
  final Map<String, Stack> known = new LinkedHashMap<>();
  private int characters;

  boolean isHalfFull() {
    return characters > MAX_CHARACTERS / 2;
  }

  /** Null when there is no room for another. */
  Stack of(Throwable captured) {
    StringBuilder lines = new StringBuilder();
    int frames = 0;
    for (StackTraceElement frame : captured.getStackTrace()) {
      if (frame.getClassName().startsWith(OUR_PACKAGE)) continue;
      if (++frames > MAX_FRAMES) break;
      lines.append(frame.getClassName()).append('.').append(frame.getMethodName()).append('(');
      if (frame.getFileName() != null) lines.append(frame.getFileName());
      lines.append(':').append(Math.max(0, frame.getLineNumber())).append(")\n");
    }
    String text = lines.toString();
    Stack stack = known.get(text);
    if (stack == null && characters + text.length() <= MAX_CHARACTERS) {
      characters += text.length();
      known.put(text, stack = new Stack(known.size()));
    }
    return stack;
  }
}
