const SECTION = /^\s*\[([^\]]*)\]/;
// key = value ; comment
const SETTING = /^(\s*([^\s:=#;[][^:=]*?)\s*[:=][ \t]*)(.*?)(\s+;.*|\s*)$/;

/** The settings of one section, as Python 2's ConfigParser reads them. The word None means unset. */
export function readIniSection(text: string, section: string): Map<string, string> {
  const values = new Map<string, string>();
  for (const { key, value } of settingsIn(text.split('\n'), section)) {
    if (value === '' || value === 'None' || value.startsWith(';')) values.delete(key);
    else values.set(key, value);
  }
  return values;
}

/** Changes one value, or adds it, and leaves every other character alone. */
export function setIniValue(text: string, section: string, key: string, value: string): string {
  const lines = text.split('\n');
  const settings = settingsIn(lines, section);
  const existing = settings.filter((setting) => setting.key === key);
  for (const { at } of existing)
    lines[at] =
      lines[at]?.replace(
        SETTING,
        (_, head, _key, old, tail) => `${head}${value}${old.startsWith(';') ? ` ${old}` : ''}${tail}`,
      ) ?? '';
  if (existing.length > 0) return lines.join('\n');
  const after = settings.at(-1)?.at ?? lines.findIndex((line) => SECTION.exec(line)?.[1]?.trim() === section);
  if (after < 0) return `${text}${/(^|\n)$/.test(text) ? '' : '\n'}[${section}]\n${key} = ${value}\n`;
  return lines.toSpliced(after + 1, 0, `${key} = ${value}`).join('\n');
}

function settingsIn(lines: string[], section: string): { at: number; key: string; value: string }[] {
  let current: string | undefined;
  return lines.flatMap((line, at) => {
    current = SECTION.exec(line)?.[1]?.trim() ?? current;
    const [, , key, value = ''] = (current === section && line.length < 10_000 && SETTING.exec(line)) || [];
    return key ? [{ at, key: key.toLowerCase(), value }] : [];
  });
}
