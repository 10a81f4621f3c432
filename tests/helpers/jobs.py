"""Jobs for other processes, which must be able to import them."""

import os


def square_or_die(number):
    if number < 0:
        os._exit(1)
    return number**2


def die(_link):
    os._exit(1)
