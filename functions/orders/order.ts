import { z } from 'zod'

export const Order = z.object({
  orderId: z.string().min(1).max(200),
  customerId: z.string().min(1).max(200),
  items: z
    .array(
      z.object({
        sku: z.string().min(1),
        quantity: z.int().min(1).max(100_000),
        unitPriceCents: z.int().min(0).max(100_000_000),
      }),
    )
    .min(1)
    .max(500),
  paymentToken: z.string().min(1),
})

export type Order = z.infer<typeof Order>

const HEAVY_FROM_UNITS = 100

export const unitsOf = ({ items }: Order): number =>
  items.reduce((sum, { quantity }) => sum + quantity, 0)

export const totalCentsOf = ({ items }: Order): number =>
  items.reduce((sum, { quantity, unitPriceCents }) => sum + quantity * unitPriceCents, 0)

/** A heavy order takes long to approve, and would hold up the partition behind it. */
export const isHeavy = (order: Order): boolean => unitsOf(order) >= HEAVY_FROM_UNITS
