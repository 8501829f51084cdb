"""US states and territories, with populations from the US Census Bureau.

Populations are the estimates for 1 July 2019, and the 2020 census for the four island areas, which have none.
"""

from typing import NamedTuple

from epijax.data.files.text import fold


class State(NamedTuple):
    name: str
    code: str
    fips: int
    population: int


STATES = (
    State("Alabama", "AL", 1, 4_903_185),
    State("Alaska", "AK", 2, 731_545),
    State("Arizona", "AZ", 4, 7_278_717),
    State("Arkansas", "AR", 5, 3_017_804),
    State("California", "CA", 6, 39_512_223),
    State("Colorado", "CO", 8, 5_758_736),
    State("Connecticut", "CT", 9, 3_565_287),
    State("Delaware", "DE", 10, 973_764),
    State("District of Columbia", "DC", 11, 705_749),
    State("Florida", "FL", 12, 21_477_737),
    State("Georgia", "GA", 13, 10_617_423),
    State("Hawaii", "HI", 15, 1_415_872),
    State("Idaho", "ID", 16, 1_787_065),
    State("Illinois", "IL", 17, 12_671_821),
    State("Indiana", "IN", 18, 6_732_219),
    State("Iowa", "IA", 19, 3_155_070),
    State("Kansas", "KS", 20, 2_913_314),
    State("Kentucky", "KY", 21, 4_467_673),
    State("Louisiana", "LA", 22, 4_648_794),
    State("Maine", "ME", 23, 1_344_212),
    State("Maryland", "MD", 24, 6_045_680),
    State("Massachusetts", "MA", 25, 6_892_503),
    State("Michigan", "MI", 26, 9_986_857),
    State("Minnesota", "MN", 27, 5_639_632),
    State("Mississippi", "MS", 28, 2_976_149),
    State("Missouri", "MO", 29, 6_137_428),
    State("Montana", "MT", 30, 1_068_778),
    State("Nebraska", "NE", 31, 1_934_408),
    State("Nevada", "NV", 32, 3_080_156),
    State("New Hampshire", "NH", 33, 1_359_711),
    State("New Jersey", "NJ", 34, 8_882_190),
    State("New Mexico", "NM", 35, 2_096_829),
    State("New York", "NY", 36, 19_453_561),
    State("North Carolina", "NC", 37, 10_488_084),
    State("North Dakota", "ND", 38, 762_062),
    State("Ohio", "OH", 39, 11_689_100),
    State("Oklahoma", "OK", 40, 3_956_971),
    State("Oregon", "OR", 41, 4_217_737),
    State("Pennsylvania", "PA", 42, 12_801_989),
    State("Rhode Island", "RI", 44, 1_059_361),
    State("South Carolina", "SC", 45, 5_148_714),
    State("South Dakota", "SD", 46, 884_659),
    State("Tennessee", "TN", 47, 6_829_174),
    State("Texas", "TX", 48, 28_995_881),
    State("Utah", "UT", 49, 3_205_958),
    State("Vermont", "VT", 50, 623_989),
    State("Virginia", "VA", 51, 8_535_519),
    State("Washington", "WA", 53, 7_614_893),
    State("West Virginia", "WV", 54, 1_792_147),
    State("Wisconsin", "WI", 55, 5_822_434),
    State("Wyoming", "WY", 56, 578_759),
    State("Puerto Rico", "PR", 72, 3_193_694),
    State("American Samoa", "AS", 60, 49_710),
    State("Guam", "GU", 66, 153_836),
    State("Northern Mariana Islands", "MP", 69, 47_329),
    State("Virgin Islands", "VI", 78, 87_146),
)
_BY_NAME = {fold(name): state for state in STATES for name in (state.name, state.code)}


def find_state(name: str) -> State | None:
    """The state or territory with this name or postal code."""
    return _BY_NAME.get(fold(name))
