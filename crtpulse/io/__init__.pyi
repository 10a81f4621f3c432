from .event_log import EventLog as EventLog
from .event_log import merge_logs as merge_logs
from .site_file import load_site as load_site
from .site_file import save_site as save_site
from .tables.arrival_file import load_arrivals as load_arrivals
from .tables.rows import table_rows as table_rows
from .toml_file import load_plan as load_plan
from .toml_file import save_plan as save_plan
