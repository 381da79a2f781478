package opswatch.agent.v2;

import java.io.ByteArrayOutputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.Set;

/**
 * Inserts one call at the start of methods, in a class file as chapter 4 of the JVM specification lays it out.
 * Jumps are relative, and the call is padded to the alignment of switches, so the code itself needs no other change.
 */
final class ClassPatcher {
  private static final int UTF8 = 1, LONG = 5, DOUBLE = 6, CLASS = 7, METHOD_REF = 10, NAME_AND_TYPE = 12;
  /** The size of each kind of constant, by its tag. */
  private static final int[] CONSTANT_BYTES = {-1, 0, -1, 4, 4, 8, 8, 2, 2, 4, 4, 4, 4, -1, -1, 3, 2, 4, 4, 2, 2};
  private static final int ALOAD_0 = 0x2a, INVOKE_SPECIAL = 0xb7, INVOKE_STATIC = 0xb8;
  private static final int STATIC = 0x8;
  /** What the longest call needs. The rest is `nop`, which is 0. */
  private static final int CALL_BYTES = 8, CALL_SLOTS = 2;

  private final String owner;
  private final ByteBuffer in;
  private final Client client;
  private final Set<String> patched;
  private final ByteArrayOutputStream result = new ByteArrayOutputStream();
  private final DataOutputStream out = new DataOutputStream(result);
  private String[] texts;

  /** `client` is null for the JDK's own descriptors. Adds each patched method to `patched`, as `owner.method(signature)`. */
  ClassPatcher(String owner, byte[] bytes, Client client, Set<String> patched) {
    this.owner = owner;
    this.client = client;
    this.in = ByteBuffer.wrap(bytes);
    this.patched = patched;
  }

  static boolean isAmong(String start, Set<String> patched) {
    for (String method : patched) {
      if (method.startsWith(start)) return true;
    }
    return false;
  }

  byte[] patch() throws IOException {
    copy(8); // magic and version
    copyConstants();
    copy(6); // flags, this class and its superclass
    copy(2 * copyShort()); // interfaces
    copyMembers(); // fields
    copyMembers(); // methods
    copy(in.remaining());
    return result.toByteArray();
  }

  private void copyConstants() throws IOException {
    texts = new String[readShort(in)];
    out.writeShort(texts.length + 2 + 4 * Hook.values().length);
    for (int index = 1; index < texts.length; index++) {
      int tag = copy(1)[0];
      if (tag == UTF8) texts[index] = new String(copy(copyShort()), StandardCharsets.ISO_8859_1);
      else copy(CONSTANT_BYTES[tag]);
      if (tag == LONG || tag == DOUBLE) index++;
    }
    int className = texts.length, hooksClass = className + 1;
    addText(Hooks.class.getName().replace('.', '/'));
    addReference(CLASS, className);
    for (Hook hook : Hook.values()) {
      int methodRef = methodRefOf(hook);
      addText(hook.method);
      addText(hook.signature);
      addReference(NAME_AND_TYPE, methodRef - 3, methodRef - 2);
      addReference(METHOD_REF, hooksClass, methodRef - 1);
    }
  }

  private int methodRefOf(Hook hook) {
    return texts.length + 5 + 4 * hook.ordinal();
  }

  private void copyMembers() throws IOException {
    for (int members = copyShort(); members > 0; members--) {
      int flags = copyShort();
      String name = texts[copyShort()];
      String signature = texts[copyShort()];
      Hook hook = client == null ? Hook.of(owner, name, signature) : client.hookFor(owner, name, signature);
      for (int attributes = copyShort(); attributes > 0; attributes--) {
        boolean isCode = texts[copyShort()].equals("Code");
        byte[] attribute = read(in, in.getInt());
        if (isCode && hook != null && (flags & STATIC) == 0) {
          attribute = withCall(ByteBuffer.wrap(attribute), name, hook);
          patched.add(owner + "." + name + signature);
        }
        out.writeInt(attribute.length);
        out.write(attribute);
      }
    }
  }

  private byte[] withCall(ByteBuffer old, String method, Hook hook) {
    boolean isConstructor = method.equals("<init>");
    // A stack map may grow too.
    ByteBuffer code = ByteBuffer.allocate(old.capacity() + 2 * CALL_BYTES);
    code.putShort((short) Math.max(CALL_SLOTS, readShort(old))); // stack slots
    code.putShort(old.getShort()); // local variables
    byte[] body = read(old, old.getInt());
    // A constructor may pass `this` on only after it has called Object's.
    int at = isConstructor ? 4 : 0;
    demand(!isConstructor || (body[0] == ALOAD_0 && body[1] == (byte) INVOKE_SPECIAL), method, "starts oddly");
    code.putInt(body.length + CALL_BYTES).put(body, 0, at).put(callTo(hook)).put(body, at, body.length - at);

    int handlers = readShort(old);
    code.putShort((short) handlers);
    for (; handlers > 0; handlers--) {
      // Where the guarded code starts and ends, and where its handler is. Then the type that it catches.
      for (int position = 0; position < 3; position++) code.putShort((short) (readShort(old) + CALL_BYTES));
      code.putShort(old.getShort());
    }

    int attributes = readShort(old);
    code.putShort((short) attributes);
    for (; attributes > 0; attributes--) {
      int name = readShort(old);
      byte[] table = read(old, old.getInt());
      if (texts[name].equals("StackMapTable")) table = StackMaps.shift(table, CALL_BYTES);
      if (texts[name].equals("LineNumberTable")) shiftLines(ByteBuffer.wrap(table), at, CALL_BYTES);
      if (texts[name].startsWith("LocalVariable")) shiftVariables(ByteBuffer.wrap(table), at, CALL_BYTES);
      code.putShort((short) name).putInt(table.length).put(table);
    }
    return Arrays.copyOf(code.array(), code.position());
  }

  private byte[] callTo(Hook hook) {
    ByteBuffer call = ByteBuffer.allocate(CALL_BYTES);
    for (int instruction : hook.load) call.put((byte) instruction);
    return call.put((byte) INVOKE_STATIC).putShort((short) methodRefOf(hook)).array();
  }

  /** A row is a position in the code and a line. */
  private static void shiftLines(ByteBuffer table, int from, int by) {
    for (int row = 2; row < table.capacity(); row += 4) {
      if (table.getChar(row) > from) table.putChar(row, (char) (table.getChar(row) + by));
    }
  }

  /** A row starts with a position and a length. A variable that is live at the call lives that much longer. */
  private static void shiftVariables(ByteBuffer table, int from, int by) {
    for (int row = 2; row < table.capacity(); row += 10) {
      int field = table.getChar(row) > from ? row : row + 2;
      table.putChar(field, (char) (table.getChar(field) + by));
    }
  }

  private void demand(boolean holds, String method, String otherwise) {
    if (!holds) throw new IllegalStateException(owner + "." + method + " " + otherwise);
  }

  private void addText(String text) throws IOException {
    out.writeByte(UTF8);
    out.writeUTF(text);
  }

  private void addReference(int tag, int... indexes) throws IOException {
    out.writeByte(tag);
    for (int index : indexes) out.writeShort(index);
  }

  private byte[] copy(int count) throws IOException {
    byte[] bytes = read(in, count);
    out.write(bytes);
    return bytes;
  }

  private int copyShort() throws IOException {
    int value = readShort(in);
    out.writeShort(value);
    return value;
  }

  private static int readShort(ByteBuffer from) {
    return from.getShort() & 0xffff;
  }

  private static byte[] read(ByteBuffer from, int count) {
    byte[] bytes = new byte[count];
    from.get(bytes);
    return bytes;
  }
}
