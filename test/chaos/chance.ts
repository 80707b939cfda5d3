import { hash } from 'node:crypto'

/** A seeded source of chance. Each name has a stream of its own, whatever the others draw. */
export class Chance {
  readonly #name: string
  #count = 0

  constructor(...name: (string | number)[]) {
    this.#name = name.join(' ')
  }

  /** From 0, and below 1. */
  next(): number {
    return hash('md5', `${this.#name} ${this.#count++}`, 'buffer').readUInt32BE() / 2 ** 32
  }

  happens(rate: number): boolean {
    return this.next() < rate
  }

  /** Both ends are included. */
  between(min: number, max: number): number {
    return min + Math.floor(this.next() * (max - min + 1))
  }

  pick<Choice>(...choices: Choice[]): Choice {
    return choices[this.between(0, choices.length - 1)] as Choice
  }
}
