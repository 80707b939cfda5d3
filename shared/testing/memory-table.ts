import type { Attribute, Condition, Item, TablePort } from '../aws/ports.ts'

/** DynamoDB's part, in memory. Tables are told apart by name. */
export function memoryTable(): TablePort & { items: Map<string, Item> } {
  const items = new Map<string, Item>()
  return {
    items,
    get: async (table, ids) => new Map(ids.map((id) => [id, items.get(`${table}/${id}`)])),

    async update(table, { id, condition, set, increments = [] }) {
      const before = items.get(`${table}/${id}`) ?? {}
      if (!holds(condition, before)) return undefined
      const after: Record<string, Attribute | undefined> = { ...before, id, ...set }
      for (const name of increments) after[name] = Number(before[name] ?? 0) + 1
      items.set(`${table}/${id}`, after)
      return after
    },

    async delete(table, id, condition) {
      if (holds(condition, items.get(`${table}/${id}`) ?? {})) items.delete(`${table}/${id}`)
    },
  }
}

function holds(condition: Condition, item: Item): boolean {
  if ('all' in condition) return condition.all.every((part) => holds(part, item))
  if ('any' in condition) return condition.any.some((part) => holds(part, item))
  if ('absent' in condition) return item[condition.absent] === undefined
  const { name, is, value } = condition
  const actual = item[name]
  if (is === '=' || is === '<>') return (actual === value) === (is === '=')
  return actual !== undefined && (is === '>' ? actual > value : actual <= value)
}
