from .game.game import Game as Game
