/** An order that the reference functions accept, for 12 dollars a unit. */
export const orderMessage = (index, customerId = `c-${index % 5}`) => ({
  key: customerId,
  value: JSON.stringify({
    orderId: `o-${index}`,
    customerId,
    items: [{ sku: 'mug', quantity: 2, unitPriceCents: 1200 }],
    paymentToken: 'tok_ok',
  }),
})
