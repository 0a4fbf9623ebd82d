import numpy as np
import pytest

from staffjax._src.networks.architectures import Scale
from staffjax._src.pipeline.scale import LEVELS, tally

LEVEL = Scale.angles // 2


def bin_of(spacing, level):
  return round(Scale.bins_an_octave * np.log2(spacing / 2**level / Scale.least))


def no_votes():
  return np.zeros((LEVELS, 81, Scale.angles, Scale.bins))


def test_a_few_sharp_votes_for_a_staff_outweigh_many_vague_ones_for_text():
  votes, text = no_votes(), bin_of(35, 1)
  votes[1, :40, LEVEL - 2 : LEVEL + 3, text - 2 : text + 3] = 0.03
  votes[2, :20, LEVEL, bin_of(70, 2)] = 0.9
  spacing, angle, _ = tally(votes.reshape(-1, Scale.angles, Scale.bins))
  assert (spacing, angle) == pytest.approx((70, 0), abs=3)


def test_a_staff_outweighs_the_rows_of_music_that_look_like_one_from_afar():
  votes = no_votes()
  votes[0, :10, LEVEL, bin_of(10, 0)] = votes[3, :60, LEVEL, bin_of(80, 3)] = 0.8
  assert tally(votes.reshape(-1, Scale.angles, Scale.bins))[0] == pytest.approx(10, abs=0.5)
