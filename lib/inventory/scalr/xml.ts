import { XMLParser, XMLValidator } from 'fast-xml-parser';

type Node = Record<string, Node[] | string>;

const MAX_NESTING = 32;
const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };
// Entities are left to us: the library would also decode them inside CDATA.
const parser = new XMLParser({
  preserveOrder: true,
  parseTagValue: false,
  trimValues: false,
  processEntities: false,
  ignoreDeclaration: true,
  cdataPropName: '#cdata',
  maxNestedTags: MAX_NESTING,
});

/** Gives direct children only, because Scalr uses the same names at several depths. */
export class Element {
  readonly #nodes: Node[];

  private constructor(nodes: Node[]) {
    this.#nodes = nodes;
  }

  /** Undefined unless the text is whole, well-formed, and free of a DTD. */
  static parse(xml: string): Element | undefined {
    if (/^[^[]*<!DOCTYPE/i.test(xml) || XMLValidator.validate(xml) !== true) return undefined;
    try {
      return new Element(parser.parse(xml));
    } catch {
      return undefined;
    }
  }

  children(name: string): Element[] {
    return this.#nodes.flatMap((node) => (Array.isArray(node[name]) ? new Element(node[name]) : []));
  }

  /** The Items of a set. */
  items(set: string): Element[] {
    return this.children(set).flatMap((element) => element.children('Item'));
  }

  /** Trimmed; undefined for an element that is absent or empty. */
  text(name: string): string | undefined {
    const [child] = this.children(name);
    const parts = (child ? child.#nodes : []).map((node) => {
      const cdata = node['#cdata'];
      return Array.isArray(cdata) ? (cdata[0]?.['#text'] ?? '') : decodeEntities(String(node['#text'] ?? ''));
    });
    return parts.join('').trim() || undefined;
  }
}

function decodeEntities(text: string): string {
  return text.replace(
    /&(?:#x([\da-f]{1,6})|#(\d{1,7})|(amp|lt|gt|quot|apos));/gi,
    (whole, hex?: string, decimal?: string, name?: string) => {
      if (name) return ENTITIES[name] ?? whole;
      const point = hex ? Number.parseInt(hex, 16) : Number(decimal);
      return point <= 0x10ffff ? String.fromCodePoint(point) : whole;
    },
  );
}
