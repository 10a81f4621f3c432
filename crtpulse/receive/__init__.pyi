from .array import ReceiverArray as ReceiverArray
from .methods import METHODS as METHODS
from .methods import make_receiver as make_receiver
from .mismatch import Mismatch as Mismatch
from .mismatch import find_mismatches as find_mismatches
from .receiver import Receiver as Receiver
from .soft.receiver import SoftReceiver as SoftReceiver
